// What every client promises on every database.
import { once } from 'node:events';
import { expect } from 'chai';
import { configure, err, ok, runAsync } from 'operable';
import {
  collectReports,
  define,
  expectFault,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  tick,
} from '../../support/helpers.js';

const boom = new Error('boom');

export function itIsAtomic(world) {
  const { atomic, insert, rows, sql } = world;

  it('commits a group that ends well', async () => {
    const outside = world.db.client;
    expect((await atomic(insert('a'), tick, insert('b')).callAsync()).isSuccess).to.equal(true);
    expect([await rows(), world.db.client === outside]).to.deep.equal([['a', 'b'], true]);
  });

  it('rolls back a failure, an exception and an abort, and gives the caller the original', async () => {
    const controller = new AbortController();
    const abort = () => controller.abort('stop');
    expect((await atomic(insert('a'), tick, failing('no')).callAsync()).result).to.equal('no');
    expect(await rejectionOf(atomic(insert('b'), tick, throwing(boom)).callAsync())).to.equal(boom);
    expect(await rejectionOf(atomic(insert('c'), abort).callAsync({}, { signal: controller.signal }))).to.equal('stop');
    configure({ strict: false });
    expect((await atomic(insert('d'), throwing(boom)).callAsync()).result).to.equal(boom);
    expect(await rows()).to.deep.equal([]);
  });

  it("calls a runner's failure handler after the rollback", async () => {
    const steps = [async () => ok(void (await insert('a')())), () => err('bad')];
    const failure = async (reason) => [reason, await rows()];
    expect(await runAsync(steps, { around: world.db.transaction(), success: noop, failure })).to.deep.equal([
      'bad',
      [],
    ]);
  });

  it('saves no user and enqueues no job when the profile fails, but keeps the audit row', async () => {
    const { events, log } = recorder();
    const Register = define((op) => {
      op.step(log('build'));
      op.around(world.db.transaction(), () => op.step(insert('user')).step(log('profile', failing())));
      op.step(log('enqueue'))
        .failure(insert('audit'))
        .failure(insert('audit in a transaction'), { around: world.db.transaction() });
    });
    expect((await Register.callAsync()).failedStep).to.equal('profile');
    expect([events, await rows()]).to.deep.equal([
      ['build', 'profile'],
      ['audit', 'audit in a transaction'],
    ]);
  });

  it('rolls back each attempt of a wrapper that opens the transactions itself', async () => {
    const twice = async (ctx, next) => [
      await world.db.transaction()(ctx, next),
      await world.db.transaction()(ctx, next),
    ];
    await define((op) => op.step(insert('a')).step(failing())).callAsync({}, { around: twice });
    expect(await rows()).to.deep.equal([]);
  });

  it("rolls back around a failure step's child that fails, though that child is not adopted", async () => {
    const Audit = define((op) => op.step(insert('half')).step(failing('audit')));
    const ctx = await define((op) =>
      op.step(failing('no')).failure(Audit, { input: noop, around: world.db.transaction() }),
    ).callAsync();
    expect([ctx.result, await rows()]).to.deep.equal(['no', []]);
  });

  it('keeps a committed group when a later step fails', async () => {
    await atomic(insert('a')).step(failing()).callAsync();
    expect(await rows()).to.deep.equal(['a']);
  });

  it('reports a constraint that fails at COMMIT, undoes the steps, and stays usable', async () => {
    const { events, log, undoable } = recorder();
    const dangle = () => sql("INSERT INTO links VALUES ('nowhere')");
    const error = await rejectionOf(
      atomic(undoable('a', insert('a')), dangle, () => world.db.afterCommit(log('hook'))).callAsync(),
    );
    expect(`${error.message} ${error.cause?.message}`).to.match(/foreign ?key/i);
    await atomic(insert('next')).callAsync();
    expect([events, await rows()]).to.deep.equal([['a', 'undo a'], ['next']]);
  });

  it('commits or rolls back each of many runs alone', async () => {
    const ids = Array.from({ length: 24 }, (_, id) => id);
    await Promise.all(
      ids.map((id) => atomic(insert(`${id}a`), tick, insert(`${id}b`), id % 3 ? noop : failing()).callAsync()),
    );
    expect(await rows()).to.have.members(ids.filter((id) => id % 3).flatMap((id) => [`${id}a`, `${id}b`]));
  });

  it('refuses work that outlives its transaction', async () => {
    let release;
    const gate = new Promise((resolve) => (release = resolve));
    const late = [];
    const leak = () => {
      const handle = world.db.client;
      const uses = [insert('late'), () => atomic(insert('nested')).callAsync(), () => world.db.afterCommit(noop)];
      late.push(
        ...[...uses, () => world.run(handle, "INSERT INTO notes VALUES ('kept handle')")].map((use) =>
          rejectionOf(gate.then(use)),
        ),
      );
    };
    await atomic(leak).callAsync();
    release();
    for (const error of (await Promise.all(late)).slice(0, 3))
      expectFault(error, 'TRANSACTION_ENDED', 'step "transaction"');
    expect(await rows()).to.deep.equal([]);
  });
}

export function itNests(world) {
  const { atomic, insert, rows } = world;
  const recovering = (Child) => define((op) => op.step(Child).failure(() => ok()));

  it("keeps only the outer's rows when an inner transaction fails and the outer recovers, at any depth", async () => {
    const Innermost = recovering(atomic(insert('3'), atomic(insert('4')), failing()));
    await atomic(
      insert('1'),
      atomic(insert('2'), Innermost),
      recovering(atomic(insert('5'), failing())),
      insert('6'),
    ).callAsync();
    expect(await rows()).to.deep.equal(['1', '2', '6']);
  });

  it('keeps nothing when the inner succeeds and the outer fails, even if it was called with fresh params', async () => {
    await atomic(atomic(insert('a')), () => atomic(insert('b')).callAsync({}), failing()).callAsync();
    expect(await rows()).to.deep.equal([]);
  });

  it('goes on after an SQL error in a savepoint', async () => {
    configure({ strict: false });
    await atomic(insert('a'), recovering(atomic(insert('b'), insert('a'))), insert('c')).callAsync();
    expect(await rows()).to.deep.equal(['a', 'c']);
  });

  it('queues sibling savepoints', async () => {
    const sibling = (id) => atomic(insert(`${id}a`), tick, insert(`${id}b`), id % 2 ? failing() : noop).callAsync();
    await atomic(() => Promise.all([0, 1, 2, 3].map(sibling))).callAsync();
    expect(await rows()).to.deep.equal(['0a', '0b', '2a', '2b']);
  });

  it('does not commit half of a savepoint that was not awaited', async () => {
    await atomic(insert('outer'), () => void atomic(insert('half'), tick, tick, failing()).callAsync()).callAsync();
    expect(await rows()).to.deep.equal(['outer']);
  });

  it("refuses to commit if a savepoint's rollback took a write of the outer with it", async () => {
    const beside = (ending) => () => {
      let written;
      const outer = new Promise((resolve) => (written = resolve)).then(async (done) => done(await insert('outer')()));
      return Promise.all([outer, atomic(() => new Promise(written), ending).callAsync()]);
    };
    expectFault(await rejectionOf(atomic(beside(failing())).callAsync()), 'TRANSACTION_ABORTED', 'beside it');
    expect(await rows()).to.deep.equal([]);
    await atomic(beside(noop)).callAsync();
    expect(await rows()).to.deep.equal(['outer']);
  });
}

export function itRunsHooks(world) {
  const { atomic, insert, rows } = world;
  const later = (hook) => () => world.db.afterCommit(hook);

  it('runs hooks once, in order, awaited and outside, after the outermost commit', async () => {
    const { events, log } = recorder();
    const first = async () => events.push(await rows());
    const RolledBack = () =>
      atomic(later(log('never')), failing())
        .callAsync()
        .then(noop);
    const last = () => Promise.resolve(insert('from a hook')()).then(log('last'));
    await atomic(later(first), atomic(insert('a'), later(log('inner'))), RolledBack, later(last), log('step'))
      .step(log('after'))
      .callAsync();
    await atomic(atomic(later(log('never'))), failing()).callAsync();
    expect([events, await rows()]).to.deep.equal([
      ['step', ['a'], 'inner', 'last', 'after'],
      ['a', 'from a hook'],
    ]);
  });

  it('reports a hook that throws, runs the others, and undoes nothing', async () => {
    const { events, log, undoable } = recorder();
    const Op = atomic(
      undoable('a', insert('a')),
      later(() => Promise.reject(boom)),
      later(log('other')),
    );
    const reported = collectReports();
    expect((await Op.callAsync()).isSuccess).to.equal(true);
    expect([reported, events, await rows()]).to.deep.equal([[boom], ['a', 'other'], ['a']]);
  });

  it("reports a hook's failure, which cannot fail the run", async () => {
    const Mail = define((op) => op.step(failing('smtp')));
    const reported = collectReports();
    const hooks = (ctx) =>
      [() => Mail.call(ctx), () => Mail.callAsync(), () => err('smtp'), () => ctx].forEach(world.db.afterCommit);
    expect((await atomic(hooks).callAsync()).isSuccess).to.equal(true);
    expect(reported.map(({ cause }) => cause)).to.deep.equal(['smtp', 'smtp', 'smtp']);
  });

  it('runs a hook at once outside a transaction, and warns of its error if no handler is set', async () => {
    const listeners = process.listeners('warning');
    process.removeAllListeners('warning');
    const warned = once(process, 'warning');
    const { events, log } = recorder();
    world.db.afterCommit(log('now', throwing(boom)));
    expect(events).to.deep.equal(['now']);
    const [warning] = await warned;
    listeners.forEach((listener) => process.on('warning', listener));
    expect(warning).to.equal(boom);
  });
}

/** For a client that can wait. */
export function itKeepsOutsideWritesApart({ atomic, insert, rows }) {
  it("never sweeps a write from outside into a run's rollback", async () => {
    let begun;
    const outside = new Promise((resolve) => (begun = resolve)).then(insert('outside'));
    await atomic(insert('inside'), () => begun(), tick, tick, failing()).callAsync();
    await outside;
    expect(await rows()).to.deep.equal(['outside']);
  });
}
