import Sqlite from 'better-sqlite3';
import { expect } from 'chai';
import { configure, retry } from 'operable';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { collectReports, define, expectFault, noop, recorder, rejectionOf, throwing } from '../../support/helpers.js';
import { connectTo, startOwnServer } from '../server.js';
import { MYSQL_CLIENTS, POSTGRES_CLIENTS, SYNC_SQLITE_CLIENTS } from './clients.js';
import { AT_COMMIT, untilCommitting } from './commit-faults.js';
import { mysql, postgres, sqlite, useDatabase } from './databases.js';

const { events, log, undoable } = recorder();
const boom = new Error('boom');
const paying = (db, ...steps) =>
  define((op) => {
    op.step(...undoable('charge'));
    op.around(db.transaction({ attempts: 2 }), () =>
      [...steps, () => db.afterCommit(log('hook'))].forEach((step) => op.step(step)),
    );
  });

describe('how a transaction ends', () => {
  beforeEach(() => (events.length = 0));

  describe('when its COMMIT gives no answer', () => {
    let server, observer, pool;
    const look = async (sql) => (await observer.query(sql)).rows;
    const open = (options) =>
      fromPg((pool = new Pool({ connectionString: server.url(), ...options }).on('error', noop)));
    const slowOrder = (db) => paying(db, () => db.client.query('INSERT INTO delays VALUES (1)'));
    before(async () => {
      server = await startOwnServer();
      await (observer = await connectTo(server.url())).query(AT_COMMIT);
    });
    beforeEach(async () => (observer = await observer.end().then(() => connectTo(server.url()))));
    afterEach(() => pool.end());
    after(() => observer.end().then(server.stop));

    it("is a success if the client's query_timeout fired and the server committed", async () => {
      expect((await slowOrder(open({ max: 1, query_timeout: 150 })).callAsync()).status).to.equal('success');
      expect([events, await look('SELECT * FROM delays')]).to.deep.equal([['charge', 'hook'], [{ id: 1 }]]);
    });

    for (const [what, disturb] of [
      ['a restart', () => server.restart()],
      ['the crash of one process', (pid) => process.kill(pid, 'SIGKILL')],
    ]) {
      it(`is unknown after ${what}, when its id may be another's, and nothing retries it`, async () => {
        configure({ strict: false });
        const running = rejectionOf(slowOrder(open()).callAsync({}, { around: retry({ attempts: 3 }) }));
        await disturb(await untilCommitting({ look }));
        const filler = new Pool({ connectionString: server.url() }).on('error', noop);
        const fill = setInterval(() => filler.query('SELECT pg_current_xact_id()').catch(noop), 5);
        expectFault(await running.finally(() => clearInterval(fill)), 'COMMIT_UNKNOWN', 'outcome is unknown');
        await filler.end();
        expect(events).to.deep.equal(['charge', 'undo charge']);
      });
    }

    it('is unknown if the server stays away for ten seconds', async () => {
      const running = rejectionOf(slowOrder(open()).callAsync());
      await untilCommitting({ look });
      await server.restart(() => running);
      expectFault(await running, 'COMMIT_UNKNOWN');
    });

    it('is unknown on a server that lacks the functions, which otherwise works as ever', async () => {
      await look('ALTER FUNCTION pg_current_xact_id_if_assigned() RENAME TO gone');
      const db = open();
      for (let count = 0; count < 2; count++) expect((await slowOrder(db).callAsync()).status).to.equal('success');
      const Dies = paying(db, () => db.client.query('INSERT INTO fuses VALUES (1)'));
      expectFault(await rejectionOf(Dies.callAsync()), 'COMMIT_UNKNOWN');
    });
  });

  for (const [name, database, clients] of [
    ['PostgreSQL', postgres, POSTGRES_CLIENTS],
    ['MySQL or MariaDB', mysql, MYSQL_CLIENTS],
  ]) {
    const expectSuccessWithReport = async (world, Op) => {
      const reported = collectReports();
      expect([(await Op.callAsync()).status, events, await world.rows(), reported]).to.deep.equal([
        'success',
        ['charge', 'hook'],
        ['a'],
        [boom],
      ]);
    };

    describe(`when a listener of TypeORM throws, on ${name}`, () => {
      const world = useDatabase(database, clients.TypeORM);
      const listening = (subscriber) => (
        world.source.subscribers.splice(0, 9, subscriber),
        paying(world.db, world.insert('a'))
      );

      it('is a success after the COMMIT, and the error is reported', () =>
        expectSuccessWithReport(world, listening({ afterTransactionCommit: throwing(boom) })));

      it('is that error before the COMMIT', async () => {
        expect(await rejectionOf(listening({ beforeTransactionCommit: throwing(boom) }).callAsync())).to.equal(boom);
        expect([events, await world.rows()]).to.deep.equal([['charge', 'undo charge'], []]);
      });
    });

    describe(`when a listener of Sequelize throws, on ${name}`, () => {
      const world = useDatabase(database, clients['Sequelize (fromDriver)']);

      it('is a success, and the error is reported', () =>
        expectSuccessWithReport(
          world,
          paying(world.db, world.insert('a'), () => world.db.client.transaction.afterCommit(throwing(boom))),
        ));
    });
  }

  describe('when Prisma gives a bare P2034', () => {
    const world = useDatabase(postgres, POSTGRES_CLIENTS.Prisma);

    it('is another attempt', async () => {
      const once = log(
        'try',
        () => events.length === 2 && throwing(Object.assign(new Error('conflict'), { code: 'P2034' }))(),
      );
      await paying(world.db, once).callAsync();
      expect(events).to.deep.equal(['charge', 'try', 'try', 'hook']);
    });
  });

  describe('when another connection holds the SQLite file', () => {
    const world = useDatabase(sqlite, SYNC_SQLITE_CLIENTS['better-sqlite3']);

    it('is another attempt', async () => {
      const other = new Sqlite(world.location).exec('BEGIN IMMEDIATE');
      world.db.client.pragma('busy_timeout = 0');
      expect((await rejectionOf(paying(world.db, noop).callAsync())).code).to.equal('SQLITE_BUSY');
      // This client calls back for each statement, which is how the file comes free between two attempts.
      let begins = 0;
      const { db, close } = SYNC_SQLITE_CLIENTS['better-sqlite3'](world.location, {
        timeout: 0,
        verbose: (sql) => sql.startsWith('BEGIN') && ++begins === 2 && other.close(),
      });
      expect([(await paying(db, noop).callAsync()).status, begins]).to.deep.equal(['success', 2]);
      close();
    });
  });
});
