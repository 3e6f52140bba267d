// node one-rate.mjs <client> <own | operable> <url> prints transactions a second, with four running at a time.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { createPool } from 'mysql2/promise';
import pg from 'pg';

const require = createRequire(import.meta.url);
const { operable } = require('../../../dist/cjs/index.js');
const { fromKysely, fromMysql2, fromPg } = require('../../../dist/cjs/sql/index.js');

const LANES = 4;
const [name, way, url] = process.argv.slice(2);

const byHand = (checkOut) => async (work) => {
  const connection = await checkOut();
  await connection.query('BEGIN');
  await work(connection);
  await connection.query('COMMIT');
  connection.release();
};

const CLIENTS = {
  pg() {
    const pool = new pg.Pool({ connectionString: url });
    return { db: fromPg(pool), own: byHand(() => pool.connect()), run: (client, text) => client.query(text) };
  },
  Kysely() {
    const pool = new pg.Pool({ connectionString: url });
    const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
    const own = (work) => kysely.transaction().execute(work);
    return { db: fromKysely(kysely, { pool }), own, run: (client, text) => sql.raw(text).execute(client) };
  },
  async mysql2() {
    await createPool(url).query('CREATE DATABASE IF NOT EXISTS bench');
    const pool = createPool(`${url}bench`);
    return { db: fromMysql2(pool), own: byHand(() => pool.getConnection()), run: (client, text) => client.query(text) };
  },
};

const { db, own, run } = await CLIENTS[name]();
const statements = [
  (id) => `SELECT balance FROM accounts WHERE id = ${id}`,
  (id) => `UPDATE accounts SET balance = balance + 1 WHERE id = ${id}`,
  (id) => `INSERT INTO entries VALUES (${id})`,
];
for (const text of [
  'DROP TABLE IF EXISTS accounts, entries',
  'CREATE TABLE accounts (id INT PRIMARY KEY, balance INT)',
  'CREATE TABLE entries (account INT)',
  `INSERT INTO accounts VALUES ${Array.from({ length: LANES }, (_, id) => `(${id}, 0)`)}`,
]) {
  await run(db.client, text);
}

const Op = operable();
Op.around(db.transaction(), () =>
  statements.forEach((statement) => Op.step(({ params }) => run(db.client, statement(params.id)))),
);
const transact = {
  operable: (id) => Op.callAsync({ id }),
  own: (id) =>
    own(async (client) => {
      for (const statement of statements) await run(client, statement(id));
    }),
}[way];

async function countFor(milliseconds) {
  const end = performance.now() + milliseconds;
  let count = 0;
  const lane = async (_, id) => {
    for (; performance.now() < end; count++) await transact(id);
  };
  await Promise.all(Array.from({ length: LANES }, lane));
  return count;
}

const [warmUp, counted] = [await countFor(2000), await countFor(2000)];
const result = await run(db.client, 'SELECT count(*) AS saved FROM entries');
assert.equal(Number((result.rows ?? result[0])[0].saved), warmUp + counted);
console.log(counted / 2);
process.exit();
