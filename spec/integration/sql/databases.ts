// Real databases with the tables of the specs. `look` reads through a second connection, where there can be one.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { createConnection } from 'mysql2/promise';
import { connectTo, createDatabase, createMysqlDatabase } from '../server.js';
import { TABLES } from './world.js';

export { pglite, useDatabase } from './world.js';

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
