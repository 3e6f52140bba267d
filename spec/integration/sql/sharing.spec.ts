import { PrismaPg } from '@prisma/adapter-pg';
import Sqlite from 'better-sqlite3';
import { expect } from 'chai';
import { drizzle as drizzleOnMysql } from 'drizzle-orm/mysql2';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import { fromDrizzle, fromKnex, fromKysely, fromMysql2, fromPrisma, fromSqlite, fromTypeorm } from 'operable/sql';
import { loadCopy } from '../../support/copies.js';
import { define, expectFault, failing, noop, rejectionOf, tick } from '../../support/helpers.js';
import { PrismaClient } from '../generated/postgres/client.js';
import { ASYNC_SQLITE_CLIENTS, MYSQL_CLIENTS, POSTGRES_CLIENTS } from './clients.js';
import { mysql, postgres, sqlite, useDatabase } from './databases.js';
import { insertion } from './world.js';

const inTransactionOf = (db, ...steps) =>
  define((op) => op.around(db.transaction(), () => steps.forEach((step) => op.step(step))));

describe('two adapters on one pool of one connection', () => {
  const extension = {
    model: {
      note: {
        add(text) {
          return this.create({ data: { text } });
        },
      },
    },
  };
  for (const [title, database, open, secondOf] of [
    [
      'pg and Drizzle',
      postgres,
      POSTGRES_CLIENTS.pg,
      ({ db }) => [fromDrizzle(drizzle(db.client)), (client, text) => client.execute(insertion(text))],
    ],
    [
      'mysql2 and Drizzle',
      mysql,
      MYSQL_CLIENTS.mysql2,
      ({ db }) => [fromDrizzle(drizzleOnMysql(db.client.pool)), (client, text) => client.execute(insertion(text))],
    ],
    [
      "mysql2's two APIs",
      mysql,
      MYSQL_CLIENTS.mysql2,
      ({ db }) => [fromMysql2(db.client.pool), (client, text) => client.promise().execute(insertion(text))],
    ],
    [
      'a DataSource and its manager',
      postgres,
      POSTGRES_CLIENTS.TypeORM,
      ({ source, save }) => [fromTypeorm(source), save],
    ],
    [
      'Prisma and its $extends',
      postgres,
      POSTGRES_CLIENTS.Prisma,
      ({ db }) => [fromPrisma(db.client.$extends(extension)), (client, text) => client.note.add(text)],
    ],
    [
      'Kysely and its withSchema',
      postgres,
      POSTGRES_CLIENTS.Kysely,
      ({ db }) => [
        fromKysely(db.client.withSchema('public')),
        (client, text) => client.insertInto('notes').values({ text }).execute(),
      ],
    ],
    [
      'two copies of the package',
      postgres,
      POSTGRES_CLIENTS.pg,
      ({ db }) => [loadCopy(['operable/sql']).fromPg(db.client), (client, text) => client.query(insertion(text))],
    ],
  ]) {
    describe(title, () => {
      const world = useDatabase(database, (location) => open(location, 1));

      it('share one transaction, whichever opens it', async () => {
        const [second, save] = secondOf(world);
        const write = (text) => () => save(second.client, text);
        await world.atomic(write('a'), inTransactionOf(second, world.insert('b')), failing()).callAsync();
        await inTransactionOf(second, world.insert('c'), world.atomic(write('d')), failing()).callAsync();
        expect(await world.rows()).to.deep.equal([]);
        await world.atomic(write('a'), inTransactionOf(second, world.insert('b'))).callAsync();
        expect(await world.rows()).to.deep.equal(['a', 'b']);
      });
    });
  }

  describe('that cannot share a handle', () => {
    const world = useDatabase(postgres, POSTGRES_CLIENTS.pg);

    it('say so, and work in db.outside', async () => {
      const pool = world.db.client;
      const kysely = fromKysely(new Kysely({ dialect: new PostgresDialect({ pool }) }), { pool });
      for (const other of [kysely, fromPrisma(new PrismaClient({ adapter: new PrismaPg(pool) }))]) {
        for (const step of [() => other.client, inTransactionOf(other, noop)])
          expectFault(await rejectionOf(world.atomic(step).callAsync()), 'INVALID_CALL', 'the same pool');
      }
      await world
        .atomic(() => kysely.outside(() => kyselySql.raw(insertion('a')).execute(kysely.client)), failing())
        .callAsync();
      expect(await world.rows()).to.deep.equal(['a']);
    });

    it('name another version of the package as the cause', async () => {
      const other = loadCopy(['operable/sql'], '99.0.0').fromPg(world.db.client);
      expectFault(await rejectionOf(world.atomic(() => other.client).callAsync()), 'INVALID_CALL', 'another version');
    });
  });
});

describe("a client that is the user's own transaction", () => {
  const UNDO = new Error('The test rolls back.');
  const rollingBack = (begin) => (world, use) =>
    begin(world.db.client, async (transaction) => Promise.reject((await use(transaction)) ?? UNDO)).catch((error) => {
      if (error !== UNDO) throw error;
    });
  const byCallback = rollingBack((client, work) => client.transaction(work));

  for (const [title, database, open, adapt, within] of [
    ['Knex on SQLite', sqlite, ASYNC_SQLITE_CLIENTS.Knex, fromKnex, byCallback],
    ['Knex on PostgreSQL', postgres, POSTGRES_CLIENTS.Knex, fromKnex, byCallback],
    ['Knex on MySQL', mysql, MYSQL_CLIENTS.Knex, fromKnex, byCallback],
    ['TypeORM on PostgreSQL', postgres, POSTGRES_CLIENTS.TypeORM, fromTypeorm, byCallback],
    ['TypeORM on MySQL', mysql, MYSQL_CLIENTS.TypeORM, fromTypeorm, byCallback],
    ['Drizzle', postgres, POSTGRES_CLIENTS.Drizzle, fromDrizzle, byCallback],
    [
      'Kysely',
      postgres,
      POSTGRES_CLIENTS.Kysely,
      fromKysely,
      rollingBack((client, work) => client.transaction().execute(work)),
    ],
    ['Prisma', postgres, POSTGRES_CLIENTS.Prisma, fromPrisma, rollingBack((client, work) => client.$transaction(work))],
  ]) {
    describe(title, () => {
      const world = useDatabase(database, open);

      it('takes turns in savepoints, and commits nothing', async () => {
        await within(world, async (transaction) => {
          const db = adapt(transaction);
          const write = (text) => () => world.run(db.client, insertion(text));
          const runs = [
            ['a', failing()],
            ['b', noop],
            ['c', failing()],
          ].map(([text, ending]) =>
            inTransactionOf(db, write(text), tick, inTransactionOf(db, write(`${text} inner`)), ending).callAsync(),
          );
          await Promise.all(runs);
          // Only the rows that are gone can be inserted again.
          for (const text of ['a', 'c', 'a inner']) await write(text)();
          await rejectionOf(inTransactionOf(db, write('b inner')).callAsync());
        });
        expect(await world.rows()).to.deep.equal([]);
      });
    });
  }

  describe('Knex', () => {
    const world = useDatabase(postgres, POSTGRES_CLIENTS.Knex);

    it("keeps a write from outside out of a run's rollback", () =>
      byCallback(world, async (transaction) => {
        const db = fromKnex(transaction);
        const running = inTransactionOf(db, tick, tick, failing()).callAsync();
        await Promise.all([running, db.client('notes').insert({ text: 'outside' })]);
        expect(await transaction('notes').pluck('text')).to.deep.equal(['outside']);
      }));
  });

  it('is a savepoint on a better-sqlite3 connection too', () => {
    const db = fromSqlite(new Sqlite().exec('CREATE TABLE notes (text); BEGIN'));
    const texts = () => db.client.prepare('SELECT text FROM notes').pluck().all();
    for (const ending of [failing(), noop]) inTransactionOf(db, () => db.client.exec(insertion('a')), ending).call();
    expect([texts(), db.client.exec('ROLLBACK') && texts()]).to.deep.equal([['a'], []]);
  });
});
