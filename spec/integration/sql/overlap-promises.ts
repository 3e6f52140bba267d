// What every client promises when work overlaps.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { ok, parallel, retry, sequence, timeout } from 'operable';
import { define, expectFault, failing, noop, recorder, rejectionOf, throwing, tick } from '../../support/helpers.js';

const boom = new Error('boom');
const recovering = (Child) => define((op) => op.step(Child, { catch: () => ok() }).failure(() => ok()));

export function itKeepsStatementsInTheirScope(world) {
  const { atomic, insert, rows } = world;
  const save = async (handle, text) => await world.save(handle, text);
  /** Lets all that was left running come to its end. */
  const settledRows = () => sleep(30).then(rows);

  it('keeps no row of a Promise.all that rejects at once', async () => {
    const step = () =>
      Promise.all([...['a', 'b', 'c'].map((text) => save(world.db.client, text)), Promise.reject(boom)]);
    expect([await rejectionOf(atomic(step).callAsync()), await settledRows()]).to.deep.equal([boom, []]);
  });

  it('lets no handle of a savepoint write after that was rolled back', async () => {
    const twice = async (id) => {
      const handle = world.db.client;
      await save(handle, `${id} first`);
      await save(handle, `${id} second`);
    };
    const step = () => Promise.all([twice(1), twice(2), Promise.reject(boom)]);
    await atomic(recovering(atomic(step)), () => sleep(20), insert('after')).callAsync();
    expect(await settledRows()).to.deep.equal(['after']);
  });

  it("keeps a statement that is sent beside someone else's savepoint, or saves nothing", async () => {
    const Failing = atomic(insert('inner'), tick, failing());
    const step = () => Promise.all([world.save(world.db.client, 'outer'), Failing.callAsync()]).then(noop);
    const ending = await atomic(step)
      .callAsync()
      .then(
        ({ status }) => status,
        ({ code }) => code,
      );
    // Only a client that the gate cannot see into may be unable to wait for its turn.
    const allowed = [['success', ['outer']], ...(world.isOpaque ? [['TRANSACTION_ABORTED', []]] : [])];
    expect(allowed).to.deep.include([ending, await rows()]);
  });

  it("puts a statement in the savepoint whose step sends it, though the handle is the outer one's", async () => {
    let handle;
    const take = () => void (handle = world.db.client);
    await atomic(take, recovering(atomic(() => save(handle, 'inner'), failing())), () =>
      save(handle, 'outer'),
    ).callAsync();
    expect(await rows()).to.deep.equal(['outer']);
  });

  it('refuses a handle that is kept past COMMIT or ROLLBACK', async () => {
    for (const ending of [noop, failing()]) {
      let late;
      await atomic(
        () =>
          void (late = ((handle) => sleep(20).then(() => save(handle, 'late')))(world.db.client).catch(
            (error) => error,
          )),
        ending,
      ).callAsync();
      const error = await late;
      expectFault(error.code ? error : error.cause, 'TRANSACTION_ENDED');
    }
    expect(await rows()).to.deep.equal([]);
  });

  it('commits all or none of a function that was not awaited', async () => {
    let running;
    const both = async (handle) => [await save(handle, 'a'), await save(handle, 'b')];
    await atomic(() => void (running = both(world.db.client).catch(noop))).callAsync();
    await running;
    if (!world.isOpaque) expect(await rows()).to.be.deep.oneOf([['a', 'b'], []]);
    else expect(await rows()).not.to.deep.equal(['b']);
  });
}

export function itRunsBranchesInside(world) {
  const { atomic, insert, rows } = world;
  const Item = define((op) =>
    op
      .step(({ params }) => insert(params.id)())
      .step(tick)
      .step((ctx) => ctx.params.fails && ctx.fail()),
  );
  const each = () => [{ id: 'a' }, { id: 'b', fails: true }, { id: 'c' }];
  const eachInItsOwn = () => [
    define((op) => op.step(Item, { around: world.db.transaction() })),
    { each, concurrency: 3, keepGoing: true, output: noop },
  ];

  it('saves all items and branches or none', async () => {
    await atomic([Item, { each, concurrency: 3 }]).callAsync();
    await atomic((parent) => Promise.all(each().map((params) => Item.callAsync(params, { parent })))).callAsync();
    const Both = define((op) => op.around(parallel(), () => op.step(insert('x')).step(insert('y'))));
    await atomic(Both, failing()).callAsync();
    expect(await rows()).to.deep.equal([]);
    await atomic(Both).callAsync();
    expect(await rows()).to.deep.equal(['x', 'y']);
  });

  it('keeps the items that succeeded, each in a transaction or a savepoint of its own', async () => {
    await define((op) => op.step(...eachInItsOwn())).callAsync();
    expect(await rows()).to.deep.equal(['a', 'c']);
    await world.look('DELETE FROM notes');
    await atomic(eachInItsOwn()).callAsync();
    expect(await rows()).to.deep.equal(['a', 'c']);
  });

  it('rolls back on a timeout, inside or around it, and stops waiting for its turn', async () => {
    const hang = (ctx) => sleep(60_000, null, { signal: ctx.signal });
    expectFault(await rejectionOf(atomic(insert('a'), [hang, { around: timeout(5) }]).callAsync()), 'TIMED_OUT');
    expectFault(await rejectionOf(atomic(insert('a'), hang).callAsync({}, { around: timeout(30) })), 'TIMED_OUT');
    const { events, log } = recorder();
    const Op = define((op) =>
      op.around(parallel(), () => {
        op.step(atomic(() => sleep(60).then(log('first'))));
        op.step(atomic(log('never')), { around: timeout(5), catch: log('timed out', () => ok()) });
      }),
    );
    await atomic(Op).callAsync();
    expect([events, await rows()]).to.deep.equal([['timed out', 'first'], []]);
  });

  it('drops the hooks of an attempt that is run again, and of a step that its rollback undid', async () => {
    const { events, log } = recorder();
    const later = (name) => () => tick().then(() => world.db.afterCommit(log(name)));
    const retried = (name, tries = 0) =>
      define((op) =>
        op.around(retry({ attempts: 3 }), () => op.step(later(name)).step(() => ++tries < 3 && throwing(boom)())),
      );
    const Undone = define((op) =>
      op.around(parallel(), () => {
        op.step(later('undone'), { rollback: noop });
        op.around(sequence(), () => op.step(later('not undone')).step(failing()));
      }),
    );
    await atomic(retried('once'), () => retried('unlinked').callAsync(), recovering(Undone)).callAsync();
    expect(events).to.deep.equal(['once', 'unlinked', 'not undone']);
  });
}

/** For a database that has one connection. */
export function itRefusesToWaitForItself(world) {
  const { atomic, insert, rows } = world;

  it('refuses db.outside rather than hang, but not a timer that it starts', async () => {
    for (const work of [insert('a'), () => tick().then(insert('a')), () => atomic(noop).callAsync()])
      expectFault(await rejectionOf(atomic(() => world.db.outside(work)).callAsync()), 'DATABASE_BUSY', 'db.outside()');
    let timer;
    await atomic(() => world.db.outside(() => void (timer = sleep(50).then(insert('later')))), failing()).callAsync();
    await timer;
    expect([await rows(), world.db.outside(() => 'value')]).to.deep.equal([['later'], 'value']);
  });
}

/** For a client that queues its statements on SQLite. */
export function itSeesSqliteEndATransaction({ atomic, insert, rows, sql }) {
  it('writes nothing more after a swallowed error has ended the transaction', async () => {
    const swallow = (how) => () => Promise.resolve(sql(`INSERT ${how} INTO notes VALUES ('a')`)).catch(noop);
    expectFault(
      await rejectionOf(atomic(insert('a'), swallow('OR ROLLBACK'), insert('b')).callAsync()),
      'TRANSACTION_ABORTED',
    );
    expect(await rows()).to.deep.equal([]);
    await atomic(insert('a'), swallow(''), insert('b')).callAsync();
    expect(await rows()).to.deep.equal(['a', 'b']);
  });
}
