// Real databases with the tables of the specs. `look` reads through a second connection, where there can be one.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PGlite } from '@electric-sql/pglite';
import Sqlite from 'better-sqlite3';
import { createConnection } from 'mysql2/promise';
import { configure } from 'operable';
import { define, noop } from '../../support/helpers.js';
import { connectTo, createDatabase, createMysqlDatabase } from '../server.js';

const TABLES = `
  CREATE TABLE notes (text TEXT PRIMARY KEY);
  CREATE TABLE links (note TEXT REFERENCES notes (text) DEFERRABLE INITIALLY DEFERRED);`;

export async function postgres() {
  const url = await createDatabase();
  const observer = await connectTo(url);
  await observer.query(TABLES);
  const look = async (sql) => (await observer.query(sql)).rows;
  const idle = "datname = current_database() AND state = 'idle in transaction'";
  return {
    location: url,
    look,
    killTransactions: () => look(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE ${idle}`),
    drop: () => observer.end(),
  };
}

export async function mysql() {
  const url = await createMysqlDatabase();
  const observer = await createConnection({ uri: url, multipleStatements: true });
  await observer.query(`
    CREATE TABLE notes (text VARCHAR(80) PRIMARY KEY);
    CREATE TABLE links (note VARCHAR(80), FOREIGN KEY (note) REFERENCES notes (text))`);
  const look = async (sql) => (await observer.query(sql))[0];
  const inTransaction = 'SELECT trx_mysql_thread_id AS id FROM information_schema.innodb_trx';
  return {
    location: url,
    look,
    async killTransactions() {
      // The server refreshes this table only if it has not been read for 0.1 s.
      await sleep(110);
      for (const { id } of await look(inTransaction)) await look(`KILL ${id}`);
      await sleep(20);
    },
    drop: () => observer.end(),
  };
}

const pglites = new Map();
after(() => Promise.all([...pglites.values()].map((instance) => instance.close())));

export async function pglite(Class = PGlite) {
  if (!pglites.has(Class)) await pglites.set(Class, new Class()).get(Class).exec(TABLES);
  const instance = pglites.get(Class);
  return { location: instance, look: async (sql) => (await instance.query(sql)).rows, drop: noop };
}

export function sqlite(Connection = Sqlite) {
  const folder = mkdtempSync(join(tmpdir(), 'operable-sqlite-'));
  const location = join(folder, 'spec.db');
  const observer = new Connection(location);
  observer.exec(TABLES);
  return {
    location,
    look: (sql) => (sql.startsWith('SELECT') ? observer.prepare(sql).all() : observer.exec(sql)),
    drop() {
      observer.close();
      rmSync(folder, { recursive: true });
    },
  };
}

/** Opens a client on a database for the enclosing `describe`, and gives what its specs work with. */
export function useDatabase(createIt, open) {
  const world = {
    sql: (text) => world.run(world.db.client, text),
    /** A step that inserts a row as a repository would, without seeing the context. */
    insert: (text) => () => world.sql(`INSERT INTO notes VALUES ('${text}')`),
    /** Inserts a row in the client's most roundabout way, such as a lazy builder. */
    save: (handle, text) => world.run(handle, `INSERT INTO notes VALUES ('${text}')`),
    rows: async () => (await world.look('SELECT text FROM notes')).map(({ text }) => text).sort(),
    /** An operation whose steps all run in one transaction. A step may be a list of a target and its options. */
    atomic: (...steps) => world.atomicWith({}, ...steps),
    atomicWith: (options, ...steps) =>
      define((op) =>
        op.around(world.db.transaction(options), () => steps.forEach((step) => op.step(...[step].flat()))),
      ),
  };
  before(async () => {
    Object.assign(world, await createIt());
    Object.assign(world, await open(world.location), { open });
  });
  beforeEach(async () => {
    // Many of these steps return a list of unlinked calls, of which some fail on purpose.
    configure({ mistakes: 'ignore' });
    await world.look('DELETE FROM links');
    await world.look('DELETE FROM notes');
  });
  after(async () => {
    await world.close();
    await world.drop();
  });
  return world;
}
