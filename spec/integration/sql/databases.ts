// Real databases with the tables of the specs. `look` reads through a second connection, where there can be one.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import Sqlite from 'better-sqlite3';
import { define, noop } from '../../support/helpers.js';
import { connectTo, createDatabase } from '../server.js';

const TABLES = `
  CREATE TABLE notes (text TEXT PRIMARY KEY);
  CREATE TABLE links (note TEXT REFERENCES notes (text) DEFERRABLE INITIALLY DEFERRED);`;

export async function postgres() {
  const url = await createDatabase();
  const observer = await connectTo(url);
  await observer.query(TABLES);
  return { location: url, look: async (sql) => (await observer.query(sql)).rows, drop: () => observer.end() };
}

let sharedPglite;
after(() => sharedPglite?.close());

export async function pglite() {
  if (!sharedPglite) await (sharedPglite = new PGlite()).exec(TABLES);
  return { location: sharedPglite, look: async (sql) => (await sharedPglite.query(sql)).rows, drop: noop };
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
    Object.assign(world, await open(world.location));
  });
  beforeEach(async () => {
    await world.look('DELETE FROM links');
    await world.look('DELETE FROM notes');
  });
  after(async () => {
    await world.close();
    await world.drop();
  });
  return world;
}
