import { randomUUID } from 'node:crypto';
import { PGlite } from '@electric-sql/pglite';
import { type Database, fromPg, fromPglite } from 'operable/sql';
import { Pool } from 'pg';

/** What pg and PGlite have in common. */
export interface Sql {
  query<Row extends object>(text: string, values?: unknown[]): Promise<{ rows: Row[] }>;
}

const TABLES = [
  'CREATE TABLE students (id SERIAL PRIMARY KEY, name TEXT UNIQUE NOT NULL)',
  'CREATE TABLE points (student_id INT REFERENCES students, amount INT NOT NULL)',
  'CREATE TABLE waiting_list (name TEXT NOT NULL)',
];

/** Runs `use` on new tables: in PGlite, or with a URL in a schema of their own that is dropped afterwards. */
export async function withDatabase(url: string | undefined, use: (db: Database<Sql>) => Promise<void>): Promise<void> {
  const fill = async (db: Database<Sql>): Promise<void> => {
    for (const table of TABLES) await db.client.query(table);
    await use(db);
  };
  if (!url) {
    const pglite = new PGlite();
    return fill(fromPglite(pglite)).finally(() => pglite.close());
  }

  const schema = `operable_example_${randomUUID().slice(0, 8)}`;
  // Set on each connection, because options in the URL would override any that are given here.
  const pool = new Pool({ connectionString: url, onConnect: (client) => client.query(`SET search_path = ${schema}`) });
  try {
    await pool.query(`CREATE SCHEMA ${schema}`);
    await fill(fromPg(pool)).finally(() => pool.query(`DROP SCHEMA ${schema} CASCADE`));
  } finally {
    await pool.end();
  }
}
