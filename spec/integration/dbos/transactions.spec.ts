import { DBOS } from '@dbos-inc/dbos-sdk';
import { expect } from 'chai';
import { ok } from 'operable';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { define, expectFault, failing, noop, recorder } from '../../support/helpers.js';
import { createDatabase } from '../server.js';
import { POSTGRES_CLIENTS } from '../sql/clients.js';
import { postgres, useDatabase } from '../sql/databases.js';
import { resume, runAndReplay, withDurable } from './launch.js';

const { events, log, undoable } = recorder();
const CONFLICT = 'DO $$ BEGIN RAISE serialization_failure; END $$';

for (const client of ['pg', 'Kysely']) {
  describe(`a durable transaction on ${client}`, function () {
    this.timeout(60_000);
    const world = useDatabase(postgres, POSTGRES_CLIENTS[client]);
    const { atomic, atomicWith, insert, rows, sql } = world;
    let url;
    before(async () => (url = await createDatabase()));
    beforeEach(() => (events.length = 0));
    const endingOf = async (Op) => {
      let ending;
      await withDurable(url, [Op], async (op) => (ending = await runAndReplay(op)));
      return ending;
    };
    const write = (name) => undoable(name, async (ctx) => void ctx.set(name, Boolean(await insert(name)())));

    it('is one checkpoint, whose replay writes nothing and runs no hook', async () => {
      const Recovers = define((op) => op.step(atomic(write('inner'), failing())).failure(() => ok()));
      const Op = atomic(
        write('a'),
        Recovers,
        () => atomic(insert('b')).callAsync(),
        () => world.db.afterCommit(log('hook')),
      );
      await withDurable(url, [Op], async (op) => {
        expect((await runAndReplay(op)).state).to.deep.equal({ a: true, inner: true });
        const [{ workflowID }] = await DBOS.listWorkflows({ sortDesc: true, limit: 1 });
        expect((await DBOS.listWorkflowSteps(workflowID)).map(({ name }) => name)).to.deep.equal([
          'transaction transaction',
          'afterCommit transaction',
        ]);
      });
      expect([events, await rows()]).to.deep.equal([
        ['a', 'inner', 'undo inner', 'hook'],
        ['a', 'b'],
      ]);
    });

    it('replays a failure, an exception, a swallowed error and a failed COMMIT', async () => {
      expect((await endingOf(atomic(write('a'), failing('no')))).result).to.equal('no');
      expect((await endingOf(atomic(write('b'), insert('b')))).code).to.equal('23505');
      expectFault(
        (
          await endingOf(
            atomic(
              write('c'),
              atomic(() => insert('c')().catch(noop)),
            ),
          )
        ).error,
        'TRANSACTION_ABORTED',
      );
      expect((await endingOf(atomic(write('d'), () => void sql("INSERT INTO links VALUES ('none')")))).code).to.equal(
        '23503',
      );
      expect([events, await rows()]).to.deep.equal([[...'abcd'].flatMap((name) => [name, `undo ${name}`]), []]);
    });

    it('replays each attempt after a conflict, and never repeats a savepoint', async () => {
      const Op = atomicWith(
        { attempts: 3 },
        write('a'),
        atomicWith({ attempts: 3 }, async () => events.length === 1 && (await sql(CONFLICT))),
      );
      expect((await endingOf(Op)).status).to.equal('success');
      expect([events, await rows()]).to.deep.equal([['a', 'undo a', 'a'], ['a']]);
    });

    it('keeps what its hooks change, and resumes whether or not they ran', () => {
      const Notify = define((op) => op.step(log('notify', (ctx) => ctx.set('sent', true))));
      const Op = atomic((ctx) => world.db.afterCommit(() => Notify.callAsync(ctx))).step((ctx) => ok(ctx.has('sent')));
      return withDurable(url, [Op], async (op) => {
        const contexts = [
          await op.callAsync({}, { id: 'hooks' }),
          await resume(op, 'hooks', 2),
          await resume(op, 'hooks', 1),
        ];
        expect([contexts.map((ctx) => ctx.result), events]).to.deep.equal([[true, true, false], ['notify']]);
      });
    });

    it('does not join the transaction of whoever started the run', () =>
      withDurable(url, [atomic(write('own'))], async (op) => {
        await atomic(() => op.callAsync({}), failing()).callAsync();
        expect(await rows()).to.deep.equal(['own']);
      }));

    it('adds no conflict between serializable transactions', () =>
      withDurable(
        url,
        [
          atomicWith(
            { isolation: 'serializable' },
            async (ctx) => void (await sql(`INSERT INTO notes SELECT ${ctx.params.n} FROM pg_sleep(0.02)`)),
          ),
        ],
        async (op) => {
          await Promise.all(Array.from({ length: 40 }, (_, n) => op.callAsync({ n })));
          expect(await rows()).to.have.length(40);
        },
      ));

    if (client !== 'pg') return;

    /** A pool whose first answers are spoilt by `spoil`, which gets the real query's promise. */
    function unreliable(spoil) {
      const pool = new Pool({ connectionString: world.location }).on('error', noop);
      pool.on('connect', (connection) => {
        const query = connection.query.bind(connection);
        connection.query = (text, values) => spoil(text, () => query(text, values));
      });
      return pool;
    }
    const inserting = (db) =>
      define((op) =>
        op.step(
          log('a', () => db.client.query("INSERT INTO notes VALUES ('a')")),
          { around: db.transaction(), rollback: log('undo a') },
        ),
      );

    it('finds out that a COMMIT whose answer was lost did succeed, waiting for the database if it must', async () => {
      let lost = 0;
      const pool = unreliable(async (text, query) => {
        const result = await query();
        if (events.length > 0 && /^(COMMIT|BEGIN)/.test(text) && lost++ < 2)
          throw new Error('Connection terminated unexpectedly');
        return result;
      });
      expect((await endingOf(inserting(fromPg(pool)))).status).to.equal('success');
      expect([events, await rows(), lost > 2]).to.deep.equal([['a'], ['a'], true]);
      await pool.end();
    });

    it('runs no step where it may not create its table', async () => {
      const pool = new Pool({
        connectionString: await createDatabase(),
        options: '-c default_transaction_read_only=on',
      });
      expect([(await endingOf(inserting(fromPg(pool)))).code, events]).to.deep.equal(['25006', []]);
      await pool.end();
    });
  });
}
