// What only PostgreSQL can show.
import { expect } from 'chai';
import { configure } from 'operable';
import {
  collectReports,
  define,
  expectFault,
  expectRefusal,
  noop,
  recorder,
  rejectionOf,
} from '../../support/helpers.js';
import { AT_COMMIT, startProxy, untilCommitting } from './commit-faults.js';
import { collide } from './server-promises.js';

const raise = (condition) => `DO $$ BEGIN RAISE ${condition}; END $$`;

export function itSeesAbortedTransactions(world) {
  const { atomic, atomicWith, insert, rows, sql } = world;
  const swallow = () => Promise.resolve(insert('a')()).catch(noop);

  it('never reports success after a step swallowed an SQL error', async () => {
    configure({ strict: false });
    expectFault(
      await rejectionOf(atomic(insert('a'), swallow).callAsync()),
      'TRANSACTION_ABORTED',
      'nothing in it is saved',
    );
    expectFault(await rejectionOf(atomic(insert('a'), atomic(swallow)).callAsync()), 'TRANSACTION_ABORTED');
    expect(await rows()).to.deep.equal([]);
  });

  it('refuses call() before any step runs', () => {
    const { events, log } = recorder();
    expectRefusal(() => atomic(noop).step(log('first'), { before: 'transaction' }).call(), 'ASYNC_STEP');
    expect(events).to.deep.equal([]);
  });

  it('sets the isolation, which a nested transaction cannot raise', async () => {
    const note = () => sql("INSERT INTO notes VALUES (current_setting('transaction_isolation'))");
    await atomicWith({ isolation: 'serializable' }, atomicWith({ isolation: 'repeatable read' }, note)).callAsync();
    await atomic(atomicWith({ isolation: 'read committed' }, note)).callAsync();
    expectFault(
      await rejectionOf(atomic(atomicWith({ isolation: 'serializable' }, insert('never'))).callAsync()),
      'INVALID_CALL',
      'outermost',
    );
    expect(await rows()).to.deep.equal(['read committed', 'serializable']);
  });

  it('runs the outermost group again after a conflict, strict or not, and only then', async () => {
    for (const [strict, condition, runs] of [
      [true, 'serialization_failure', 3],
      [false, 'deadlock_detected', 3],
      [true, 'division_by_zero', 1],
    ]) {
      const { events, log } = recorder();
      configure({ strict });
      const Op = atomicWith(
        { attempts: 3 },
        log('outer', insert('a')),
        atomicWith(
          { attempts: 5 },
          log('inner', () => sql(raise(condition))),
        ),
      );
      expect(
        await Op.callAsync().then(
          (ctx) => ctx.status,
          () => 'thrown',
        ),
      ).to.equal(strict ? 'thrown' : 'error');
      expect(events).to.deep.equal(Array(runs).fill(['outer', 'inner']).flat());
    }
  });

  it('counts the first conflict, though a failure step meets another error or a step swallows it', async () => {
    const { events, log } = recorder();
    const once = log('try', () => events.length === 1 && sql(raise('serialization_failure')));
    configure({ strict: false });
    const Op = define((op) =>
      op.around(world.db.transaction({ attempts: 3 }), () => op.step(once).failure(insert('audit'))),
    );
    expect([(await Op.callAsync()).status, events.splice(0)]).to.deep.equal(['success', ['try', 'try']]);
    if (world.isOpaque) return;
    const swallow = () => Promise.resolve(once()).catch(noop);
    for (const step of [swallow, atomic(swallow)])
      expect([(await atomicWith({ attempts: 3 }, step).callAsync()).status, events.splice(0)]).to.deep.equal([
        'success',
        ['try', 'try'],
      ]);
  });

  it('undoes an attempt between the transactions, and drops its hooks', async () => {
    const { events, log } = recorder();
    const hook = () => world.db.afterCommit(log('hook'));
    const conflictTwice = () => events.length < 4 && sql(raise('serialization_failure'));
    const rollback = log('undo', () => insert(`undone at ${events.length}`)());
    await atomicWith({ attempts: 3 }, [log('a', hook), { rollback }], conflictTwice).callAsync();
    expect(events).to.deep.equal(['a', 'undo', 'a', 'undo', 'a', 'hook']);
    expect(await rows()).to.deep.equal(['undone at 2', 'undone at 4']);
  });
}

export function itLearnsHowACommitEnded(world) {
  const { atomicWith, insert, rows, sql } = world;
  const { events, log, undoable } = recorder();
  const paying = (statement) =>
    atomicWith(
      { attempts: 3 },
      undoable('charge', insert('order')),
      () => sql(statement),
      () => world.db.afterCommit(log('hook')),
    );
  beforeEach(() => (events.length = 0));
  before(() => world.look(AT_COMMIT));

  it('resolves a real serialization failure', async () => {
    await collide(
      world,
      { isolation: 'serializable' },
      ({ own }) => `INSERT INTO notes SELECT concat('${own}', count(*)) FROM notes`,
      () => 'SELECT 1',
    );
    expect((await rows()).map((text) => text[1])).to.have.members(['0', '1']);
  });

  it('learns that nothing was saved when the connection dies in COMMIT, and undoes the run', async () => {
    const error = await rejectionOf(paying('INSERT INTO fuses VALUES (1)').callAsync());
    expect(error.code).not.to.equal('COMMIT_UNKNOWN');
    expect([events, await rows()]).to.deep.equal([['charge', 'undo charge'], []]);
  });

  it('learns that a slow COMMIT whose connection was cut has succeeded, and runs its hooks', async () => {
    const proxy = await startProxy(world.location);
    const { db, run, close } = await world.open(proxy.url, 1);
    const reported = collectReports();
    const Op = define((op) =>
      op
        .step(...undoable('charge', () => run(db.client, "INSERT INTO notes VALUES ('order')")))
        .step(() => run(db.client, 'INSERT INTO delays VALUES (1)'))
        .step(() => db.afterCommit(log('hook'))),
    );
    const running = Op.callAsync({}, { around: db.transaction() });
    await untilCommitting(world);
    proxy.cut();
    expect([(await running).status, events, await rows(), reported]).to.deep.equal([
      'success',
      ['charge', 'hook'],
      ['order'],
      [],
    ]);
    await close();
    await proxy.close();
  });
}
