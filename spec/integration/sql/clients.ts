// Every supported pair of a client and a database. `open` gives the adapter, and how a repository would run SQL on it.
import { PrismaPg } from '@prisma/adapter-pg';
import Sqlite from 'better-sqlite3';
import { drizzle as drizzleOnSqlite } from 'drizzle-orm/better-sqlite3';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import { drizzle as drizzleOnPglite } from 'drizzle-orm/pglite';
import knex from 'knex';
import { Kysely, PostgresDialect, sql as kyselySql, SqliteDialect } from 'kysely';
import {
  fromDriver,
  fromDrizzle,
  fromKnex,
  fromKysely,
  fromPg,
  fromPglite,
  fromPrisma,
  fromSqlite,
  fromTypeorm,
} from 'operable/sql';
import { Pool } from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { noop } from '../../support/helpers.js';
import { PrismaClient } from '../generated/postgres/client.js';

export const POOL_SIZE = 10;

export function onPool(url, adapt) {
  // As pg asks of every user: a connection may also die while it is idle.
  const pool = new Pool({ connectionString: url, max: POOL_SIZE }).on('error', noop);
  return { inUse: () => pool.totalCount - pool.idleCount, close: () => pool.end(), ...adapt(pool) };
}

function onKnex(config) {
  const client = knex({ ...config, log: { warn: noop } });
  return {
    db: fromKnex(client),
    run: (handle, sql) => handle.raw(sql),
    inUse: () => client.client.pool.numUsed(),
    close: () => client.destroy(),
  };
}

function onSqlite(connection, run = (handle, sql) => handle.prepare(sql).run()) {
  connection.exec('PRAGMA foreign_keys = ON');
  return { db: fromSqlite(connection), run, close: () => connection.close() };
}

const query = (handle, sql) => handle.query(sql);
const execute = (handle, sql) => handle.execute(sql);
const kyselyRun = (handle, sql) => kyselySql.raw(sql).execute(handle);

export const POSTGRES_CLIENTS = {
  pg: (url) => onPool(url, (pool) => ({ db: fromPg(pool), run: query })),
  Knex: (url) => onKnex({ client: 'pg', connection: url, pool: { min: 0, max: POOL_SIZE } }),
  Kysely: (url) =>
    onPool(url, (pool) => ({
      db: fromKysely(new Kysely({ dialect: new PostgresDialect({ pool }) }), { pool }),
      run: kyselyRun,
    })),
  Drizzle: (url) => onPool(url, (pool) => ({ db: fromDrizzle(drizzleOnPg(pool)), run: execute })),
  Prisma: (url) =>
    onPool(url, (pool) => ({
      db: fromPrisma(
        new PrismaClient({ adapter: new PrismaPg(pool), transactionOptions: { maxWait: 60_000, timeout: 60_000 } }),
      ),
      run: (handle, sql) => handle.$executeRawUnsafe(sql),
    })),
  async TypeORM(url) {
    const source = await new DataSource({ type: 'postgres', url, poolSize: POOL_SIZE }).initialize();
    const pool = source.driver.master;
    return {
      db: fromTypeorm(source.manager),
      run: query,
      inUse: () => pool.totalCount - pool.idleCount,
      close: () => source.destroy(),
    };
  },
  'Sequelize (fromDriver)'(url) {
    // Sequelize warns on the console of each connection that it drops.
    const { warn } = console;
    console.warn = noop;
    const sequelize = new Sequelize(url, { logging: false, pool: { max: POOL_SIZE } });
    const run = (options, sql) => sequelize.query(sql, options);
    const db = fromDriver({
      client: {},
      transaction: (work) => sequelize.transaction((transaction) => work({ transaction })),
      execute: run,
    });
    return {
      db,
      run,
      inUse: () => sequelize.connectionManager.pool.using,
      close: () => sequelize.close().then(() => (console.warn = warn)),
    };
  },
};

export const PGLITE_CLIENTS = {
  PGlite: (pglite) => ({ db: fromPglite(pglite), run: query, close: noop }),
  Drizzle: (pglite) => ({ db: fromDrizzle(drizzleOnPglite(pglite)), run: execute, close: noop }),
};

/** These cannot wait, and they work under `call` too. */
export const SYNC_SQLITE_CLIENTS = {
  'better-sqlite3': (file) => onSqlite(new Sqlite(file)),
  'Drizzle (fromSqlite)'(file) {
    const orm = drizzleOnSqlite(new Sqlite(file));
    return onSqlite(orm.$client, (_handle, sql) => orm.run(sql));
  },
};

export const ASYNC_SQLITE_CLIENTS = {
  Knex: (filename) => onKnex({ client: 'better-sqlite3', connection: { filename }, useNullAsDefault: true }),
  Kysely(file) {
    const client = new Kysely({ dialect: new SqliteDialect({ database: new Sqlite(file) }) });
    return { db: fromKysely(client), run: kyselyRun, close: () => client.destroy() };
  },
};
