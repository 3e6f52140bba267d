import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3';
import Sqlite from 'better-sqlite3';
import { expect } from 'chai';
import { drizzle as drizzleOnSqlite } from 'drizzle-orm/better-sqlite3';
import { drizzle as drizzleOnMysql } from 'drizzle-orm/mysql2';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import { createConnection } from 'mysql2/promise';
import * as adapters from 'operable/sql';
import { Client, Pool } from 'pg';
import { DataSource } from 'typeorm';
import {
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  tick,
} from '../../support/helpers.js';
import { PrismaClient } from '../generated/sqlite/client.js';
import { createMysqlDatabase } from '../server.js';
import { POSTGRES_CLIENTS } from './clients.js';
import { postgres, useDatabase } from './databases.js';

const { fromDriver, fromDrizzle, fromKysely, fromPg, fromPrisma, fromSqlite, fromTypeorm } = adapters;

describe('what operable/sql refuses', () => {
  it('refuses what is not its client', () => {
    for (const [name, adapt] of Object.entries(adapters)) {
      for (const wrong of [undefined, {}, 'a URL'])
        expectRefusal(() => adapt(wrong), 'INVALID_CALL', `${name}(): it takes`);
    }
    expectRefusal(() => fromDriver({ transaction: noop, execute: noop }), 'INVALID_CALL', 'a client');
    expectRefusal(() => fromKysely({ transaction: noop, executeQuery: noop }, new Pool()), 'INVALID_CALL', 'options');
  });

  it('refuses an ORM that shares one SQLite connection, and names the way that works', () => {
    const source = new DataSource({ type: 'better-sqlite3', database: ':memory:' });
    const prisma = new PrismaClient({ adapter: new PrismaBetterSqlite3({ url: ':memory:' }) });
    for (const adapt of [
      () => fromDrizzle(drizzleOnSqlite(new Sqlite())),
      () => fromTypeorm(source),
      () => fromTypeorm(source.manager),
      () => fromPrisma(prisma),
    ]) {
      expectRefusal(adapt, 'INVALID_CALL', 'fromSqlite()');
    }
  });

  it('refuses a single pg client', () => {
    expectRefusal(() => fromPg(new Client()), 'INVALID_CALL', 'pg.Pool');
    expectRefusal(() => fromDrizzle(drizzleOnPg(new Client())), 'INVALID_CALL', 'pg.Pool');
  });

  it('refuses a single mysql2 connection', async () => {
    const connection = await createConnection(await createMysqlDatabase());
    expectRefusal(() => adapters.fromMysql2(connection), 'INVALID_CALL', 'createPool()');
    expectRefusal(() => fromDrizzle(drizzleOnMysql(connection)), 'INVALID_CALL', 'createPool()');
    await connection.end();
  });

  it('refuses undoInside on a transaction, before any step runs or else when it is met', () => {
    const db = fromSqlite(new Sqlite());
    for (const around of [db.transaction(), (ctx, next) => db.transaction()(ctx, next)])
      expectRefusal(
        () => define((op) => op.step(noop, { around, undoInside: true })).call(),
        'INVALID_STEP',
        '"undoInside"',
      );
    expectRefusal(() => db.outside('text'), 'INVALID_CALL', 'a function');
  });

  it('refuses bad options, hooks and uses of the wrapper', () => {
    const db = fromSqlite(new Sqlite());
    expectRefusal(() => db.transaction({ isolation: 'serializable; DROP TABLE notes' }), 'INVALID_CALL', 'one of');
    expectRefusal(() => db.transaction({ attempts: 0 }), 'INVALID_CALL', '"attempts"');
    expectRefusal(() => db.transaction({ timeout: 1 }), 'INVALID_CALL', '"timeout"');
    expectRefusal(() => db.transaction(async () => {}), 'INVALID_CALL', 'not a function');
    expectRefusal(() => db.afterCommit(Promise.resolve()), 'INVALID_CALL', 'a function');
    expectRefusal(() => db.transaction()(), 'INVALID_CALL', 'around');
    expectRefusal(() => define((op) => op.step(db.transaction())).call(), 'INVALID_CALL', 'around');
  });

  it('refuses a driver that does not wait for its work, or never starts it', async () => {
    const { events, undoable } = recorder();
    for (const transaction of [async (work) => void work({}).catch(noop), async () => {}]) {
      const around = fromDriver({ client: {}, transaction, execute: tick }).transaction();
      expectFault(
        await rejectionOf(define((op) => op.step(...undoable('a', tick))).callAsync({}, { around })),
        'INVALID_CALL',
        'Await the work',
      );
    }
    expect(events).to.deep.equal(['a', 'undo a']);
  });
});

describe('two adapters', () => {
  const world = useDatabase(postgres, POSTGRES_CLIENTS.pg);

  it('share the transactions of one client, and keep those of two clients apart', async () => {
    const twin = fromPg(world.db.client);
    const other = fromSqlite(new Sqlite().exec('CREATE TABLE notes (text)'));
    const Other = define((op) =>
      op
        .step(() => other.client.exec("INSERT INTO notes VALUES ('b')"))
        .step(() => twin.client.query("INSERT INTO notes VALUES ('a')")),
    );
    await world
      .atomic([Other, { around: [other.transaction(), fromSqlite(other.client).transaction()] }], failing())
      .callAsync();
    expect([await world.rows(), other.client.prepare('SELECT text FROM notes').all()]).to.deep.equal([
      [],
      [{ text: 'b' }],
    ]);
  });
});

describe("Prisma's own options", () => {
  const world = useDatabase(postgres, POSTGRES_CLIENTS.Prisma);

  it('pass through, and a timeout is an error with nothing saved', async () => {
    const create = () => world.db.client.note.create({ data: { text: 'a' } });
    const error = await rejectionOf(
      world.atomicWith({ timeout: 50 }, create, () => new Promise((resolve) => setTimeout(resolve, 200))).callAsync(),
    );
    expect([error.code, await world.rows()]).to.deep.equal(['P2028', []]);
  });
});
