// What every client promises on a server with many connections.
import { expect } from 'chai';
import { ok, timeout } from 'operable';
import {
  define,
  expectFault,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  tick,
  until,
} from '../../support/helpers.js';

/** Two runs do `first`, wait for each other, then do `second`. One of them must lose, and run again. */
export async function collide({ atomicWith, sql }, options, first, second) {
  const { events, log } = recorder();
  let [waiting, open] = [2, noop];
  const both = new Promise((resolve) => (open = resolve));
  const meet = () => (--waiting === 0 ? open() : both);
  const Op = atomicWith(
    { attempts: 9, ...options },
    log('run', ({ params }) => sql(first(params))),
    meet,
    ({ params }) => sql(second(params)),
  );
  await Promise.all([Op.callAsync({ own: 'a', other: 'b' }), Op.callAsync({ own: 'b', other: 'a' })]);
  expect(events.length).to.be.above(2);
}

export function itSurvivesTheServer(world) {
  const { atomic, insert, rows } = world;
  const kill = () => world.killTransactions().then(tick);
  afterEach(() => until(() => world.inUse() === 0, 2));

  it('outlives a killed connection, and keeps the original failure or error', async () => {
    const boom = new Error('boom');
    expect(await rejectionOf(atomic(insert('a'), kill, insert('b')).callAsync())).to.be.instanceOf(Error);
    expect((await rejectionOf(atomic(insert('a'), kill).callAsync())).code).not.to.equal('COMMIT_UNKNOWN');
    expect(await rejectionOf(atomic(insert('a'), atomic(kill, throwing(boom))).callAsync())).to.equal(boom);
    expect((await atomic(insert('a'), kill, failing('no')).callAsync()).result).to.equal('no');
    await atomic(insert('next')).callAsync();
    expect(await rows()).to.deep.equal(['next']);
  });

  it('resolves a real deadlock', async () => {
    const touch = (text) => `UPDATE notes SET text = text WHERE text = '${text}'`;
    await world.look("INSERT INTO notes VALUES ('a'), ('b')");
    await collide(
      world,
      {},
      ({ own }) => touch(own),
      ({ other }) => touch(other),
    );
  });

  it('keeps what db.outside writes, such as the record of a refund, even after an SQL error', async () => {
    const refund = () => world.db.outside(insert('refund'));
    const Pay = define((op) => op.step(insert('charge'), { rollback: refund }).step(insert('charge')));
    expect((await rejectionOf(atomic(Pay).callAsync())).code).not.to.equal('ROLLBACK_FAILED');
    await atomic(() => world.db.outside(() => atomic(insert('own transaction')).callAsync()), failing()).callAsync();
    expect(await rows()).to.deep.equal(['own transaction', 'refund']);
  });

  describe('with a pool of one', () => {
    let one;
    before(async () => (one = await world.open(world.location, 1)));
    after(() => one.close());
    const inTransaction = (step) => define((op) => op.step(step, { around: one.db.transaction() }));

    it('stops waiting for the connection on an abort or a timeout, and gives it back when it comes', async () => {
      const { events, log } = recorder();
      let release;
      const holding = inTransaction(() => new Promise((resolve) => (release = resolve))).callAsync();
      await until(() => release);
      const Waits = inTransaction(log('never'));
      expect((await rejectionOf(Waits.callAsync({}, { signal: AbortSignal.timeout(20) }))).name).to.equal(
        'TimeoutError',
      );
      expectFault(await rejectionOf(Waits.callAsync({}, { around: timeout(20) })), 'TIMED_OUT');
      release();
      await holding;
      expect([(await inTransaction(() => ok('free')).callAsync()).result, events]).to.deep.equal(['free', []]);
    });

    it('refuses db.outside rather than hang, if it can know the size of the pool', async () => {
      const Op = inTransaction(() => one.db.outside(() => one.db.client));
      if (world.hidesPool) expect((await Op.callAsync()).isSuccess).to.equal(true);
      else expectFault(await rejectionOf(Op.callAsync()), 'DATABASE_BUSY', 'the only connection');
    });
  });
}
