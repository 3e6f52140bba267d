// What a synchronous SQLite connection promises besides.
import { expect } from 'chai';
import { ok } from 'operable';
import {
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  thrownBy,
  tick,
} from '../../support/helpers.js';

const codeOf = (error) => error.cause?.code ?? error.code;

export function itWorksSynchronously(world) {
  const { atomic, insert, rows, sql } = world;

  it('commits, rolls back, nests and runs hooks under call()', async () => {
    const { events, log } = recorder();
    const Recovers = define((op) => op.step(atomic(insert('inner'), failing())).failure(() => ok()));
    atomic(insert('a'), Recovers, () => world.db.afterCommit(log('hook'))).call();
    atomic(insert('b'), failing()).call();
    expect([events, await rows()]).to.deep.equal([['hook'], ['a']]);
  });

  it('rolls back when call() meets something async', async () => {
    expectRefusal(() => atomic(insert('a'), tick).call(), 'ASYNC_STEP');
    expectRefusal(() => atomic(insert('b'), () => world.db.afterCommit(async () => {})).call(), 'ASYNC_STEP');
    let stray;
    expectRefusal(
      () => atomic(() => void (stray = atomic(insert('c'), tick, insert('d')).callAsync())).call(),
      'ASYNC_STEP',
    );
    await rejectionOf(stray);
    expect(await rows()).to.deep.equal([]);
  });

  it('reports success under call() though a hook turns out to be async, and keeps the order', async () => {
    const { events, log } = recorder();
    const hooks = () => [() => tick().then(log('slow')), log('next')].forEach(world.db.afterCommit);
    expect(atomic(hooks).call().isSuccess).to.equal(true);
    await tick().then(tick);
    expect(events).to.deep.equal(['slow', 'next']);
  });

  it("refuses a write or a call() that cannot wait for another run's transaction, and allows a read", async () => {
    const prepared = world.db.client.prepare("INSERT INTO notes VALUES ('prepared')");
    const running = atomic(insert('inside'), tick, failing()).callAsync();
    for (const write of [
      insert('outside'),
      () => prepared.run(),
      () => world.db.client.exec('DELETE FROM notes'),
      () => atomic(noop).call(),
    ]) {
      expect(codeOf(thrownBy(write))).to.equal('DATABASE_BUSY');
    }
    expect(world.db.client.prepare('SELECT 1 AS one').get().one).to.equal(1);
    await running;
    prepared.run();
    expect(await rows()).to.deep.equal(['prepared']);
  });

  it('writes nothing more after a swallowed error has ended the transaction', async () => {
    const swallow = () => void thrownBy(() => sql("INSERT OR ROLLBACK INTO notes VALUES ('a')"));
    expect(codeOf(thrownBy(() => atomic(insert('a'), swallow, insert('b')).call()))).to.equal('TRANSACTION_ABORTED');
    expectFault(
      thrownBy(() => atomic(insert('a'), swallow).call()),
      'TRANSACTION_ABORTED',
    );
    expect(await rows()).to.deep.equal([]);
  });
}
