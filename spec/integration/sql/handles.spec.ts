// The ways of sending a statement that only one client has.
import { expect } from 'chai';
import { ok } from 'operable';
import { fromDriver } from 'operable/sql';
import { Query } from 'pg';
import { define, expectFault, expectRefusal, failing, noop, rejectionOf, throwing } from '../../support/helpers.js';
import { MYSQL_CLIENTS, Note, onPool, POSTGRES_CLIENTS, prismaOnMysql } from './clients.js';
import { mysql, postgres, useDatabase } from './databases.js';
import { itKeepsStatementsInTheirScope } from './overlap-promises.js';
import { itIsAtomic, itNests } from './promises.js';

const insertion = (text) => `INSERT INTO notes VALUES ('${text}')`;

/** Checks that what `use` writes is in the transaction, and gives what it returned in the one that commits. */
async function expectInTransaction(world, use, rows) {
  const step = async () => ok([await use(world.db.client)]);
  await world.atomic(step, failing()).callAsync();
  expect(await world.rows()).to.deep.equal([]);
  const { result } = await world.atomic(step).callAsync();
  expect(await world.rows()).to.deep.equal(rows);
  return result[0];
}

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A client's own nested transaction, of which one fails. */
const nestingTwice = (world, nest) => async (client) => {
  await nest(client, (inner) => world.run(inner, insertion('kept')));
  await rejectionOf(
    nest(client, async (inner) => throwing(new Error('boom'))(await world.run(inner, insertion('undone')))),
  );
};

describe("pg's handle", () => {
  const world = useDatabase(postgres, (url) => POSTGRES_CLIENTS.pg(url, 1));

  it('calls back inside the transaction, in each callback form', () => {
    const forms = [
      (client, callback) => client.query('SELECT 1', callback),
      (client, callback) => client.query('SELECT $1', [1], callback),
      (client, callback) => client.query({ text: 'SELECT 1', callback }),
    ];
    const use = (client) =>
      Promise.all(forms.map((form, id) => new Promise((resolve) => form(client, () => resolve(world.insert(id)())))));
    return expectInTransaction(world, use, ['0', '1', '2']);
  });

  it('gives a submittable back at once, and refuses one that comes late', async () => {
    let kept;
    await expectInTransaction(
      world,
      (client) => new Promise((resolve) => (kept = client).query(new Query(insertion('a'))).on('end', resolve)),
      ['a'],
    );
    expectRefusal(() => kept.query(new Query('SELECT 1')), 'TRANSACTION_ENDED');
  });
});

describe("mysql2's handle", () => {
  const world = useDatabase(mysql, MYSQL_CLIENTS.mysql2);

  it('prepares, executes and streams inside the transaction', async () => {
    let statement;
    const use = async (client) => {
      await (statement = await client.prepare('INSERT INTO notes VALUES (?)')).execute(['a']);
      await client.execute({ sql: 'INSERT INTO notes VALUES (?)' }, ['b']);
      return collect(client.connection.query('SELECT text FROM notes').stream());
    };
    expect(await expectInTransaction(world, use, ['a', 'b'])).to.have.length(2);
    expectFault(await rejectionOf(statement.execute(['late'])), 'TRANSACTION_ENDED');
  });
});

for (const name of ['postgres.js', 'postgres.js 3.4']) {
  describe(`the handle of ${name}`, () => {
    const world = useDatabase(postgres, POSTGRES_CLIENTS[name]);

    it('takes templates, fragments, cursors, notifications and savepoints', async () => {
      const use = async (sql) => {
        await sql`INSERT INTO ${sql('notes')} ${sql({ text: 'a' })} ${sql`ON CONFLICT DO NOTHING`}`;
        await sql.notify('channel', 'payload');
        await nestingTwice(world, (client, work) => client.savepoint(work))(sql);
        return collect(sql`SELECT text FROM notes`.cursor());
      };
      expect(await expectInTransaction(world, use, ['a', 'kept'])).to.have.length(2);
    });
  });
}

for (const [name, database, open, nest = (client, work) => client.transaction(work)] of [
  ['Knex', postgres, POSTGRES_CLIENTS.Knex],
  ['Drizzle on pg', postgres, POSTGRES_CLIENTS.Drizzle],
  ['Drizzle on postgres.js', postgres, POSTGRES_CLIENTS['Drizzle (postgres.js)']],
  ['Drizzle on mysql2', mysql, MYSQL_CLIENTS.Drizzle],
  ['TypeORM', mysql, MYSQL_CLIENTS.TypeORM],
  ['Prisma', postgres, POSTGRES_CLIENTS.Prisma, (client, work) => client.$transaction(work)],
]) {
  describe(`the handle of ${name}`, () => {
    const world = useDatabase(database, open);
    it('has nested transactions of its own', () => expectInTransaction(world, nestingTwice(world, nest), ['kept']));
  });
}

describe("Knex's handle", () => {
  const world = useDatabase(mysql, MYSQL_CLIENTS.Knex);

  it('serves transacting, batchInsert and streams', async () => {
    const knex = world.db.client;
    const use = async (handle) => {
      await knex('notes').transacting(handle).insert({ text: 'a' });
      await handle.batchInsert('notes', [{ text: 'b' }]);
      return [handle.isTransaction, (await collect(handle.select().from('notes').stream())).length];
    };
    expect(await expectInTransaction(world, use, ['a', 'b'])).to.deep.equal([true, 2]);
  });
});

describe("Kysely's handle", () => {
  const world = useDatabase(mysql, MYSQL_CLIENTS.Kysely);

  it('is a Transaction, which streams', async () => {
    const use = async (handle) => {
      await handle.withoutPlugins().insertInto('notes').values({ text: 'a' }).execute();
      return [handle.isTransaction, await collect(handle.selectFrom('notes').selectAll().stream())];
    };
    expect(await expectInTransaction(world, use, ['a'])).to.deep.equal([true, [{ text: 'a' }]]);
  });
});

describe("TypeORM's handle", () => {
  const world = useDatabase(postgres, POSTGRES_CLIENTS.TypeORM);

  it('lets subscribers send statements of their own', () => {
    world.source.subscribers.push({
      afterInsert: ({ manager }) => manager.query(insertion('audit')),
      beforeQuery: ({ query, manager }) => query.includes('audit') && manager.query(insertion('inside')),
    });
    return expectInTransaction(world, (manager) => manager.getRepository(Note).save({ text: 'a' }), [
      'a',
      'audit',
      'inside',
    ]);
  });
});

describe("Prisma's handle", () => {
  const world = useDatabase(postgres, POSTGRES_CLIENTS.Prisma);

  it('takes a batch', () =>
    expectInTransaction(world, (client) => client.$transaction(['a', 'b'].map((text) => world.save(client, text))), [
      'a',
      'b',
    ]));
});

describe('Prisma on MySQL, without useTextProtocol', () => {
  const world = useDatabase(mysql, prismaOnMysql);

  it('commits, and names that option where the server refuses a prepared savepoint', async () => {
    await expectInTransaction(world, (client) => client.$executeRaw`INSERT INTO notes VALUES (${'a'})`, ['a']);
    const [{ version }] = await world.look('SELECT version() AS version');
    const nested = world.atomic(world.atomic(noop)).callAsync();
    if (version.includes('MariaDB')) expect((await nested).isSuccess).to.equal(true);
    else expectFault(await rejectionOf(nested), 'INVALID_CALL', 'useTextProtocol');
  });
});

describe('fromDriver, with a connection as its handle', () => {
  const run = (handle, sql) => handle.query(sql);
  const world = useDatabase(postgres, (url) =>
    onPool(url, (pool) => {
      const transaction = async (work) => {
        const client = await pool.connect();
        await client.query('BEGIN');
        await work(client)
          .then(
            () => client.query('COMMIT'),
            (error) => client.query('ROLLBACK').then(throwing(error)),
          )
          .finally(() => client.release());
      };
      return { db: fromDriver({ client: pool, transaction, execute: run }), run, isOpaque: true };
    }),
  );
  for (const suite of [itIsAtomic, itNests, itKeepsStatementsInTheirScope]) suite(world);

  it('leaves alone a handle that is frozen, or no object, and members with private fields', async () => {
    class Session {
      #id = 7;
      static idOf = (session) => session.#id;
    }
    for (const [handle, read] of [
      [Object.freeze({ session: new Session() }), ({ session }) => Session.idOf(session)],
      [{ session: new Session() }, ({ session }) => Session.idOf(session)],
      [7, Number],
    ]) {
      const db = fromDriver({ client: {}, transaction: (work) => work(handle), execute: async () => {} });
      expect(
        (await define((op) => op.step(() => ok(read(db.client)))).callAsync({}, { around: db.transaction() })).result,
      ).to.equal(7);
    }
  });
});
