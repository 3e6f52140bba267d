// What only PostgreSQL can show.
import { expect } from 'chai';
import { configure, retry } from 'operable';
import {
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  tick,
} from '../../support/helpers.js';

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

export function itSurvivesTheServer(world) {
  const { atomic, atomicWith, insert, rows, sql } = world;
  const kill = async () => {
    await world.look(
      "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'",
    );
    await tick();
  };
  afterEach(() => expect(world.inUse(), 'connections in use').to.equal(0));

  it('outlives a killed connection, and keeps the original failure or error', async () => {
    const boom = new Error('boom');
    expect(await rejectionOf(atomic(insert('a'), kill, insert('b')).callAsync())).to.be.instanceOf(Error);
    expect((await rejectionOf(atomic(insert('a'), kill).callAsync())).code).not.to.equal('COMMIT_UNKNOWN');
    expect(await rejectionOf(atomic(insert('a'), atomic(kill, throwing(boom))).callAsync())).to.equal(boom);
    expect((await atomic(insert('a'), kill, failing('no')).callAsync()).result).to.equal('no');
    await atomic(insert('next')).callAsync();
    expect(await rows()).to.deep.equal(['next']);
  });

  it('says that the outcome is unknown if the connection dies in COMMIT, and never retries', async () => {
    await world.look(`
      CREATE TABLE fuses (id INT);
      CREATE FUNCTION blow() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(5); RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER blow AFTER INSERT ON fuses INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION blow()`);
    const { events, log } = recorder();
    configure({ strict: false });
    const Op = atomicWith(
      { attempts: 3 },
      log('a', () => sql('INSERT INTO fuses VALUES (1)')),
      () => world.db.afterCommit(log('never')),
    );
    expectFault(
      await rejectionOf(Op.callAsync({}, { around: retry({ attempts: 3 }) })),
      'COMMIT_UNKNOWN',
      'outcome is unknown',
    );
    expect(events).to.deep.equal(['a']);
  });

  /** Two runs do `first`, wait for each other, then do `second`. One of them must lose, and run again. */
  async function collide(options, first, second) {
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

  it('resolves a real serialization failure', async () => {
    await collide(
      { isolation: 'serializable' },
      ({ own }) => `INSERT INTO notes SELECT '${own}' || count(*) FROM notes`,
      () => 'SELECT 1',
    );
    expect((await rows()).map((text) => text[1])).to.have.members(['0', '1']);
  });

  it('resolves a real deadlock', async () => {
    const touch = (text) => `UPDATE notes SET text = text WHERE text = '${text}'`;
    await world.look("INSERT INTO notes VALUES ('a'), ('b')");
    await collide(
      {},
      ({ own }) => touch(own),
      ({ other }) => touch(other),
    );
  });
}
