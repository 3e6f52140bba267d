import { setTimeout as pause } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { expect } from 'chai';
import { ok, parallel } from 'operable';
import { durable, waitFor, watchWorkers } from 'operable/dbos';
import { fromKysely, fromPg } from 'operable/sql';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { Pool } from 'pg';
import {
  collectReports,
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  until,
} from '../../support/helpers.js';
import { connectTo, createDatabase, startOwnServer } from '../server.js';
import renewals from './fixtures/format-1-renewal.json';
import { launch, resume, runAndReplay, withDurable } from './launch.js';
import { defineRenewal } from './renewal.js';

describe('a durable run in trouble', function () {
  this.timeout(90_000);
  const { events, log, undoable } = recorder();
  const pools = [];
  const poolOn = (connectionString, options) =>
    pools[pools.push(new Pool({ connectionString, ...options }).on('error', noop)) - 1];
  const statusOf = async (id) => (await DBOS.getWorkflowStatus(id)).status;
  let url;
  before(async () => (url = await createDatabase()));
  beforeEach(() => (events.length = 0));
  afterEach(() => Promise.all(pools.splice(0).map((pool) => pool.end())));

  for (const table of ['operation_outputs', 'workflow_output', 'notifications', 'workflow_status']) {
    it(`waits while DBOS's table ${table} is locked, tells the handlers, and runs no step twice`, async () => {
      const [locker, reported] = [await connectTo(url), collectReports()];
      const lock = async () => void (await locker.query(`BEGIN; LOCK dbos.${table}`));
      const Op = define((op) => op.step(...undoable('a', lock)).step(log('b', () => ok('done'))));
      const use = async (op) => {
        const running = op.callAsync({});
        await until(() => reported.length > 0).finally(() => locker.end());
        expectFault(reported[0], 'INTERRUPTED', 'will resume');
        expect([reported[0].cause.code, (await running).result, events]).to.deep.equal(['57014', 'done', ['a', 'b']]);
      };
      await withDurable(url, [Op], use, { systemDatabasePool: poolOn(url, { statement_timeout: 500 }) });
    });
  }

  for (const hasOwnPool of [false, true]) {
    it(`tells its caller of a shutdown, and resumes after it, on ${hasOwnPool ? "the user's" : "DBOS's"} pool`, async () => {
      let release;
      const released = new Promise((resolve) => (release = resolve));
      const reported = collectReports();
      const op = durable(
        define((Op) => Op.step(...undoable('a', ({ params }) => params.isSlow && released)).step(waitFor('go'))),
        { name: 'shut down' },
      );
      await launch(url, hasOwnPool ? { systemDatabasePool: poolOn(url) } : {});
      const ids = [true, false].map((isSlow) => `shut down ${hasOwnPool} ${isSlow}`);
      const calls = ids.map((id, index) => rejectionOf(op.callAsync({ isSlow: index === 0 }, { id })));
      await until(async () => (await DBOS.listWorkflowSteps(ids[1]))?.length === 2);
      await DBOS.shutdown();
      for (const call of calls) expectFault(await call, 'INTERRUPTED', 'will resume');
      release();
      await until(() => reported.some(({ code, message }) => code === 'INTERRUPTED' && message.includes(ids[0])));

      await DBOS.launch();
      try {
        for (const id of ids) await op.send(id, 'go', true);
        for (const id of ids) expect((await op.callAsync({}, { id })).status).to.equal('success');
        expect(events).not.to.include('undo a');
      } finally {
        await DBOS.shutdown({ deregister: true });
      }
    });
  }

  it('does not store the exception of a step that a shutdown has broken', async () => {
    let breakStep;
    const first = new Promise((_, reject) => (breakStep = reject));
    const op = durable(
      define((Op) => Op.step(...undoable('a')).step(log('b', () => events.length === 2 && first))),
      { name: 'broken' },
    );
    await launch(url, { systemDatabasePool: poolOn(url) });
    await op.enqueue({}, { id: 'broken', queue: 'quick' });
    await until(() => events.length === 2);
    await DBOS.shutdown();
    breakStep(new Error('The client was closed.'));
    await pause(200).then(() => DBOS.launch());
    const { status } = await op.callAsync({}, { id: 'broken' }).finally(() => DBOS.shutdown({ deregister: true }));
    expect([status, events]).to.deep.equal(['success', ['a', 'b', 'b']]);
  });

  it('finishes 12 transactions at once on the small pool that it shares with DBOS', () => {
    const pool = poolOn(url, { max: 4 });
    const [plain, kysely] = [fromPg(pool), fromKysely(new Kysely({ dialect: new PostgresDialect({ pool }) }))];
    const Recovers = define((op) =>
      op.step(define((inner) => inner.step(...undoable('a')).step(failing()))).failure(() => ok()),
    );
    const Op = define((op) => {
      op.around(plain.transaction(), () => op.step(() => plain.client.query('SELECT pg_sleep(0.05)')).step(Recovers));
      op.step(() => sql`SELECT pg_sleep(0.05)`.execute(kysely.client), { around: kysely.transaction() });
    });
    const use = async (op) => {
      const contexts = await Promise.all(Array.from({ length: 12 }, () => op.callAsync({})));
      expect(contexts.map(({ status }) => status)).to.deep.equal(Array(12).fill('success'));
    };
    return withDurable(url, [Op], use, { systemDatabasePool: pool });
  });

  describe('whose own database restarts', () => {
    let server, db;
    before(async () => (server = await startOwnServer()));
    after(() => server.stop());
    beforeEach(async () => {
      db = fromPg(poolOn(server.url()));
      await db.client.query('DROP TABLE IF EXISTS notes; CREATE TABLE notes (text TEXT)');
    });
    const save = (text) =>
      undoable(text, async () => void (await db.client.query('INSERT INTO notes VALUES ($1)', [text])));
    const saved = async () => (await db.client.query('SELECT text FROM notes')).rows.map(({ text }) => text);
    function once(action) {
      const pending = [action];
      return async () => void (await pending.pop()?.());
    }
    const charging = (register) =>
      Object.assign(
        define((op) => register(op.step(...undoable('charge'))).failure(log('never'))),
        { strict: false },
      );

    for (const [when, steps, expected] of [
      ['between two statements', (restart) => [save('a'), [restart], save('b')], ['charge', 'a', 'b', 'a', 'b']],
      ['before COMMIT', (restart) => [save('a'), save('b'), [restart]], ['charge', 'a', 'b', 'a', 'b']],
    ]) {
      it(`runs the group again, and undoes nothing, if that is ${when}`, () => {
        const members = steps(once(() => server.restart()));
        const Op = charging((op) =>
          op.around(db.transaction(), () => members.forEach((step) => op.step(...step)) ?? op.failure(log('never'))),
        );
        return withDurable(url, [Op], async (op) => {
          expect([(await runAndReplay(op)).status, events, await saved()]).to.deep.equal([
            'success',
            expected,
            ['a', 'b'],
          ]);
        });
      });
    }

    it('does not repeat a step that was running beside the group', () => {
      const kill = once(() => db.client.query('SELECT pg_terminate_backend(pg_backend_pid())'));
      const Op = define((op) =>
        op.around(parallel(), () => op.step(log('slow', () => pause(500))).step(kill, { around: db.transaction() })),
      );
      return withDurable(url, [Op], async (op) =>
        expect([(await op.callAsync({})).status, events]).to.deep.equal(['success', ['slow']]),
      );
    });

    it('waits for it before BEGIN, in a branch too', () => {
      const reported = collectReports();
      const Op = charging((op) =>
        op.around(parallel(), () => op.step(save('a')[0], { around: db.transaction() }).step(log('beside'))),
      );
      return withDurable(url, [Op], async (op) => {
        let running;
        await server.restart(
          () => ((running = op.callAsync({})), until(() => reported.length > 0).then(() => pause(200))),
        );
        expect([(await running).status, events, await saved()]).to.deep.equal([
          'success',
          ['charge', 'beside', 'a'],
          ['a'],
        ]);
      });
    });

    it("is undone by another service's lost connection, and in the end by a group that always loses its own", () => {
      const reset = Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' });
      const kill = log('kill', () => db.client.query('SELECT pg_terminate_backend(pg_backend_pid())'));
      const operations = [throwing(reset), kill].map((step) =>
        define((op) => op.step(...undoable('charge')).step(step, { around: db.transaction() })),
      );
      return withDurable(url, operations, async (other, own) => {
        expect([(await runAndReplay(other)).code, (await runAndReplay(own)).code]).to.deep.equal([
          'ECONNRESET',
          '57P01',
        ]);
        expect(events).to.deep.equal(['charge', 'undo charge', 'charge', ...Array(6).fill('kill'), 'undo charge']);
      });
    });
  });

  it('runs nothing in a fork that would build on steps that were undone, and tells the handlers', () => {
    let hasVan = false;
    const shipping = (noVan) =>
      define((op) => op.step(...undoable('charge')).step(log('ship', (ctx) => hasVan || noVan(ctx))));
    return withDurable(
      url,
      [shipping(failing('no van')), shipping(throwing(new RangeError('no van')))],
      async (fails, throws) => {
        await Promise.allSettled([fails.callAsync({}, { id: 'fails' }), throws.callAsync({}, { id: 'throws' })]);
        const reported = collectReports();
        [hasVan, events.length] = [true, 0];
        expect((await resume(fails, 'fails', 1)).result).to.equal('no van');
        expect(await rejectionOf(resume(throws, 'throws', 1))).to.be.instanceOf(RangeError);
        for (const error of reported) expectFault(error, 'INVALID_CALL', 'is a fork of');
        expect([reported.length, (await resume(fails, 'fails', 0)).status, events]).to.deep.equal([
          2,
          'success',
          ['charge', 'ship'],
        ]);
      },
    );
  });

  it('stores values of another realm, as Jest gives them', () => {
    const source =
      '({ list: [new Date(0)], set: new Set([1]), map: new Map([[1, []]]), bytes: new Uint8Array([7]), error: new RangeError("no") })';
    const operations = [source, 'new (class List extends Array {})()'].map((code) =>
      define((op) => op.step((ctx) => ctx.succeed(runInNewContext(code)))),
    );
    return withDurable(url, operations, async (plain, subclass) => {
      const { error, ...rest } = (await plain.callAsync({})).result;
      expect(rest).to.deep.equal({
        list: [new Date(0)],
        set: new Set([1]),
        map: new Map([[1, []]]),
        bytes: new Uint8Array([7]),
      });
      expect(error).to.be.instanceOf(RangeError).and.include({ message: 'no' });
      expectFault(await rejectionOf(subclass.callAsync({})), 'NOT_DURABLE', 'List');
    });
  });

  it('resumes stored runs of format 1 in a retry, around commit hooks and in mid-undo, with just the work that is left', async () => {
    const pool = poolOn(url);
    await pool.query('CREATE TABLE orders (run TEXT, name TEXT)');
    const effects = {};
    const Renewal = defineRenewal(fromPg(pool), async (name) => void (effects[DBOS.workflowID] ??= []).push(name));
    const runs = Object.entries(renewals).flatMap(([ending, { input, checkpoints }]) =>
      checkpoints.map((_, index) => ({
        id: `${ending} ${index}`,
        ending,
        input,
        stored: checkpoints.slice(0, index + 1),
        left: checkpoints.slice(index + 1),
      })),
    );
    // It stands in for the earlier release: it stores the checkpoints as they are, and stops.
    let written = 0;
    const write = async () => {
      for (const { name, output } of runs.find(({ id }) => id === DBOS.workflowID).stored)
        await DBOS.runStep(async () => output, { name });
      written++;
      await new Promise(noop);
    };
    const writer = DBOS.registerWorkflow(write, { name: 'Renewal' });
    await launch(url, { executorID: 'renewer' });
    for (const { id, input } of runs) await DBOS.startWorkflow(writer, { workflowID: id })(input);
    await until(() => written === runs.length).finally(() => DBOS.shutdown({ deregister: true }));

    const renewal = durable(Renewal);
    await DBOS.launch();
    try {
      for (const { id, ending, left } of runs) {
        // A hook dies with its process.
        const expected = left
          .slice(left[0]?.name.startsWith('afterCommit') ? 1 : 0)
          .flatMap((checkpoint) => checkpoint.effects);
        const { result } = await renewal.callAsync({}, { id });
        expect([result, effects[id] ?? []], id).to.deep.equal([
          ending === 'succeeds' ? 'renewed' : 'no address',
          expected,
        ]);
      }
    } finally {
      await DBOS.shutdown({ deregister: true });
    }
  });

  it('watches workers only after the launch, and lets go of its lock when stopped', async () => {
    expectRefusal(watchWorkers, 'INVALID_CALL', 'after DBOS.launch()');
    const locks = async () =>
      (await poolOn(url).query("SELECT FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ShareLock'")).rowCount;
    await withDurable(url, [define((op) => op.step(waitFor('go')))], async (op) => {
      expectRefusal(() => watchWorkers({ grace: 1 }), 'INVALID_CALL', '"grace"');
      const stop = watchWorkers({ grace: 200 });
      const handle = await op.enqueue({}, { queue: 'quick' });
      await pause(600);
      expect([
        await locks(),
        await statusOf(handle.id),
        (await DBOS.getWorkflowStatus(handle.id)).recoveryAttempts,
      ]).to.deep.equal([1, 'PENDING', 1]);
      await op.cancel(handle.id);
      await stop();
      await pause(100);
      expect(await locks()).to.equal(0);
    });
  });

  it('names the versions of DBOS that work, if its tables have changed', async () => {
    const changed = await createDatabase();
    await withDurable(changed, [], noop);
    await poolOn(changed).query('ALTER TABLE dbos.notifications RENAME consumed_by_function_id TO other');
    const error = await rejectionOf(withDurable(changed, [define((op) => op.step(noop))], noop));
    await DBOS.shutdown({ deregister: true });
    expectFault(error, 'INVALID_CALL', '5.3');
  });
});
