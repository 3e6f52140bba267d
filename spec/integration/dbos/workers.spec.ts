import { expect } from 'chai';
import { until } from '../../support/helpers.js';
import { startOwnServer } from '../server.js';
import { useCluster } from './cluster.js';
import { ENDINGS, standingIn } from './order.js';

const KINDS = Object.keys(ENDINGS);

/** Checks each run's ending, its books, and that none of its rows was written twice or lost. */
async function expectAsUnbroken({ rows, ordersOf }, worker, runs) {
  const endings = await Promise.all(runs.map(({ id, kind }) => worker.ask('call', id, kind)));
  for (const [index, { id, kind }] of runs.entries()) {
    const ledger = (await rows('SELECT name FROM ledger WHERE run = $1', id)).map(({ name }) => name);
    const saved = await ordersOf(id);
    const found = { ending: endings[index], standing: standingIn(ledger), rows: saved };
    expect(found, id).to.deep.equal({ rows: [...new Set(saved)], ...ENDINGS[kind] });
  }
}

const countOf = async ({ rows }, condition) =>
  (await rows(`SELECT count(*)::int AS count FROM dbos.workflow_status WHERE ${condition}`))[0].count;

describe('an order with loops, branches and waits, on real workers', function () {
  this.timeout(300_000);
  const cluster = useCluster('order-worker.ts');
  const { startWorker, rows } = cluster;

  for (const kind of KINDS) {
    it(`ends ${kind} wherever its worker is killed, though its branches then settle in another order`, async () => {
      const first = await startWorker('a', { poolSize: 40 });
      await expectAsUnbroken(cluster, first, [{ id: 'unbroken', kind }]);

      const points = (await first.ask('seen')).points.unbroken;
      const runs = [false, true].flatMap((isWhole) =>
        points.map((_, at) => ({ id: `${at} ${isWhole}`, kind, at, isWhole })),
      );
      await first.ask('stopAt', Object.fromEntries(runs.map((run) => [run.id, run])));
      // A run whose branches pass fewer points than the first did comes to its end.
      let ended = 0;
      for (const { id } of runs) void first.ask('call', id, kind).then(() => ended++);
      await until(async () => (await first.ask('seen')).waiting + ended === runs.length, 120);
      await first.kill();

      await expectAsUnbroken(cluster, await startWorker('a', { isReversed: true }), runs);
      expect(runs.length - ended).to.be.above(30);
    });
  }

  it('hands runs over once when two ask at the same time, and keeps their count of starts and a cancel', async () => {
    const [a, b] = await cluster.startWorkers(['a', 'b']);
    const runs = ['one', 'two', 'dropped'].map((id) => ({ id, kind: 'approved' }));
    await a.ask('stopAt', { all: { at: 'stored step ask' } });
    for (const { id, kind } of runs) void a.ask('call', id, kind);
    await a.untilWaiting(3);
    await a.kill();

    // The hand-overs wait for this row, and then find it cancelled.
    await rows('BEGIN');
    await rows("UPDATE dbos.workflow_status SET status = 'CANCELLED' WHERE workflow_uuid = 'dropped'");
    const taking = Promise.all([b.ask('takeOver', 'a'), b.ask('takeOver', 'a')]);
    await until(async () => (await rows('SELECT FROM pg_locks WHERE NOT granted')).length === 2);
    await rows('COMMIT');
    const taken = await taking;
    expect(taken.flat()).to.have.members(['one', 'two']);
    await expectAsUnbroken(cluster, b, runs.slice(0, 2));
    expect([
      await countOf(cluster, 'recovery_attempts = 2'),
      await countOf(cluster, "status = 'CANCELLED'"),
    ]).to.deep.equal([2, 1]);
  });

  it('leaves queued runs to a worker that has their steps, and says which step differs', async () => {
    const old = await startWorker('old', { concurrency: 1 });
    const runs = ['one', 'two', 'three'].map((id) => ({ id, kind: 'approved' }));
    await old.ask('stopAt', { all: { at: 0 } });
    for (const { id, kind } of runs) await old.ask('enqueue', id, kind);
    await old.untilWaiting(1);
    await old.kill();

    const changed = await startWorker('changed', { isChanged: true, concurrency: 1 });
    await changed.ask('takeOver', 'old');
    await until(async () => (await countOf(cluster, "executor_id = 'changed'")) === 3);
    expect((await changed.ask('call', 'one')).message).to.include('it has "ask" where this code has "audit"');
    await changed.ask('enqueue', 'new', 'approved');
    await expectAsUnbroken(cluster, changed, [{ id: 'new', kind: 'approved' }]);

    await expectAsUnbroken(cluster, await startWorker('fit', { concurrency: 1 }), runs);
    expect(await countOf(cluster, 'recovery_attempts > 2')).to.equal(0);
  });

  it('finishes the runs of a frozen worker, whose transaction is open, and takes none from one that is only slow', async () => {
    const watches = { grace: 1000 };
    const [frozen, slow, other] = await cluster.startWorkers(['frozen', 'slow', 'other'], { watches });
    await slow.ask('stopAt', { slow: { at: 'stored step ask' } });
    void slow.ask('call', 'slow', 'approved');
    await slow.untilWaiting(1);

    await rows('BEGIN').then(() => rows('LOCK orders'));
    void frozen.ask('call', 'frozen', 'approved');
    await until(
      async () => (await rows("SELECT FROM pg_locks WHERE relation = 'orders'::regclass AND NOT granted")).length === 2,
    );
    frozen.signal('SIGSTOP');
    await rows('COMMIT');

    const runs = [{ id: 'frozen', kind: 'approved' }];
    await expectAsUnbroken(cluster, other, runs);
    frozen.signal('SIGCONT');
    await expectAsUnbroken(cluster, frozen, runs);
    expect(await countOf(cluster, "executor_id = 'slow' AND status = 'PENDING' AND recovery_attempts = 1")).to.equal(1);
  });
});

describe('three workers that watch each other', function () {
  this.timeout(400_000);
  let server;
  before(async () => (server = await startOwnServer()));
  after(() => server.stop());
  const cluster = useCluster('order-worker.ts', () => server.url());

  it('lose none of 300 queued runs when one is killed, one is frozen, and PostgreSQL restarts', async () => {
    const [killed, frozen, living] = await cluster.startWorkers(['killed', 'frozen', 'living'], { watches: {} });
    const runs = Array.from({ length: 300 }, (_, index) => ({ id: `run ${index}`, kind: KINDS[index % KINDS.length] }));
    await Promise.all(runs.map(({ id, kind }) => living.ask('enqueue', id, kind)));
    const endedCount = () => countOf(cluster, "status IN ('SUCCESS', 'ERROR')");
    const pendingOn = (id) => countOf(cluster, `status = 'PENDING' AND executor_id = '${id}'`);

    await until(async () => (await endedCount()) > 20, 120);
    await killed.kill();
    frozen.signal('SIGSTOP');
    const stranded = [await pendingOn('killed'), await pendingOn('frozen')];
    await until(async () => (await pendingOn('killed')) + (await pendingOn('frozen')) === 0, 60);
    const endedBeforeRestart = await endedCount();
    await server.restart();
    await cluster.reconnect();
    frozen.signal('SIGCONT');

    await until(async () => (await endedCount()) === runs.length, 300);
    await expectAsUnbroken(cluster, living, runs);
    expect([...stranded, runs.length - endedBeforeRestart].map((count) => count > 0)).to.deep.equal([true, true, true]);
  });
});
