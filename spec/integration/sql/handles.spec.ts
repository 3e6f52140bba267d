// The ways of sending a statement that only one client has.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { configure, ok } from 'operable';
import { fromDriver, fromPostgres, fromPrisma, fromTypeorm } from 'operable/sql';
import { Query } from 'pg';
import oldPostgres from 'postgres-3.4';
import { STRING } from 'sequelize';
import { define, expectFault, expectRefusal, failing, noop, rejectionOf, throwing } from '../../support/helpers.js';
import { MYSQL_CLIENTS, Note, onPool, POSTGRES_CLIENTS, prismaOnMysql } from './clients.js';
import { mysql, postgres, useDatabase } from './databases.js';
import { itKeepsStatementsInTheirScope } from './overlap-promises.js';
import { itIsAtomic, itNests } from './promises.js';
import { insertion } from './world.js';

const boom = new Error('boom');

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
  await rejectionOf(nest(client, async (inner) => throwing(boom)(await world.run(inner, insertion('undone')))));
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

  it("calls a submittable's listeners inside the transaction", () => {
    const use = (client) =>
      new Promise((resolve) => client.query(new Query('SELECT 1')).on('end', () => resolve(world.insert('a')())));
    return expectInTransaction(world, use, ['a']);
  });

  it('sends the values that a statement had when it was made', () => {
    const statement = { text: 'INSERT INTO notes VALUES ($1)' };
    const use = (client) =>
      Promise.all([...'abc'].map((text) => client.query(Object.assign(statement, { values: [text] }))));
    return expectInTransaction(world, use, [...'abc']);
  });

  it('saves nothing after a ROLLBACK that a step sends', async () => {
    const run = world.atomic(world.insert('a'), () => world.sql('ROLLBACK').catch(noop), world.insert('b'));
    expectFault(await rejectionOf(run.callAsync()), 'TRANSACTION_ABORTED', 'a ROLLBACK of its own');
    expect(await world.rows()).to.deep.equal([]);
  });

  it('lets the handle of a savepoint that was released serve its parent', async () => {
    let kept;
    await world
      .atomic(
        world.atomic(() => void (kept = world.db.client)),
        () => kept.query(insertion('a')),
      )
      .callAsync();
    expect(await world.rows()).to.deep.equal(['a']);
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

  it('calls the listeners of a query inside the transaction', () => {
    const use = (client) =>
      new Promise((resolve) => client.connection.query('SELECT 1').on('end', () => resolve(world.insert('a')())));
    return expectInTransaction(world, use, ['a']);
  });

  it('sends nothing of its own around a statement that cannot commit', async () => {
    const use = async (client) => {
      await client.query('-- a comment\nSAVEPOINT own');
      await client.query('ROLLBACK WORK TO SAVEPOINT own');
      await client.query("INSERT INTO notes VALUES ('a;b'), ('c')");
      return (await client.query('SELECT ROW_COUNT() AS count'))[0][0].count;
    };
    expect(await expectInTransaction(world, use, ['a;b', 'c'])).to.equal(2);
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

    it('calls back from forEach inside the transaction', () => {
      const use = (sql) =>
        new Promise((resolve) => sql`SELECT 1`.forEach(() => resolve(world.insert('a')())).execute());
      return expectInTransaction(world, use, ['a']);
    });

    it("refuses a statement from a cursor's callback, which would wait for ever", async () => {
      const run = world.atomic(() => world.db.client`SELECT 1`.cursor(world.insert('a')));
      expectFault(await rejectionOf(run.callAsync()), 'DATABASE_BUSY', 'cursor');
    });

    it('goes on after a query was cancelled while it waited', async () => {
      const use = async (sql) => {
        const [slow, waiting] = [sql`SELECT pg_sleep(0.1)`.execute(), sql.unsafe(insertion('never')).execute()];
        await sleep(20);
        waiting.cancel();
        const [{ code }] = await Promise.all([rejectionOf(waiting), slow, world.insert('a')()]);
        return code;
      };
      expect(await expectInTransaction(world, use, ['a'])).to.equal('57014');
    });
  });
}

describe('postgres.js 3.4, without fetch_types', () => {
  const world = useDatabase(postgres, (url) => {
    const sql = oldPostgres(url, { fetch_types: false, max: 3 });
    return { db: fromPostgres(sql), run: (handle, text) => handle.unsafe(text), close: () => sql.end() };
  });

  it('opens its connections', async () => {
    await Promise.all([...'abcdef'].map((text) => world.atomic(world.insert(text)).callAsync()));
    expect(await world.rows()).to.deep.equal([...'abcdef']);
  });
});

const nestInSequelize = (options, work) =>
  options.transaction.sequelize.transaction({ ...options }, (transaction) => work({ transaction }));

for (const [name, database, open, nest = (client, work) => client.transaction(work)] of [
  ['Knex', postgres, POSTGRES_CLIENTS.Knex],
  ['Drizzle on pg', postgres, POSTGRES_CLIENTS.Drizzle],
  ['Drizzle on postgres.js', postgres, POSTGRES_CLIENTS['Drizzle (postgres.js)']],
  ['Drizzle on mysql2', mysql, MYSQL_CLIENTS.Drizzle],
  ['TypeORM', mysql, MYSQL_CLIENTS.TypeORM],
  ['Prisma', postgres, POSTGRES_CLIENTS.Prisma, (client, work) => client.$transaction(work)],
  ['postgres.js', postgres, POSTGRES_CLIENTS['postgres.js'], (client, work) => client.savepoint(work)],
  ['Sequelize', postgres, POSTGRES_CLIENTS['Sequelize (fromDriver)'], nestInSequelize],
]) {
  describe(`the nested transactions of ${name}`, () => {
    const world = useDatabase(database, (url) => open(url, 1));
    const slowly = (then) =>
      nest(world.db.client, async (inner) => {
        await world.run(inner, insertion('first'));
        await sleep(60);
        await then(inner);
      });

    it('commit and roll back', () => expectInTransaction(world, nestingTwice(world, nest), ['kept']));

    it('take no statement with them that was sent beside them', () => {
      const use = () => Promise.all([rejectionOf(slowly(throwing(boom))), sleep(30).then(world.insert('beside'))]);
      return expectInTransaction(world, use, ['beside']);
    });

    it('save nothing if they undo a statement that they waited for', async () => {
      const step = () => {
        const beside = sleep(30).then(world.insert('beside'));
        return rejectionOf(slowly(() => beside.then(throwing(boom)))).then(noop);
      };
      expectFault(await rejectionOf(world.atomic(step).callAsync()), 'TRANSACTION_ABORTED');
      expect(await world.rows()).to.deep.equal([]);
    });

    it('are awaited and rolled back when the step fails first', async () => {
      const step = () =>
        Promise.all([slowly((inner) => world.run(inner, insertion('second'))), sleep(30).then(throwing(boom))]);
      expect(await rejectionOf(world.atomic(world.insert('before'), step).callAsync())).to.equal(boom);
      await world.atomic(world.insert('next run')).callAsync();
      expect(await world.rows()).to.deep.equal(['next run']);
    });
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
  const world = useDatabase(postgres, (url) => POSTGRES_CLIENTS.TypeORM(url, 1));
  const save = (text) => () => world.save(world.db.client, text);
  afterEach(() => world.source.subscribers.splice(0));

  it('gives subscribers a manager that outlives a savepoint and the steps', async () => {
    world.source.subscribers.push({
      afterInsert: ({ manager, entity }) => manager.query(insertion(`audit ${entity.text}`)),
      beforeTransactionCommit: ({ manager }) => manager.query(insertion('before')),
      afterTransactionCommit: ({ manager }) => manager.query(insertion('after')),
    });
    await world.atomic(world.atomic(save('a')), save('b')).callAsync();
    expect(await world.rows()).to.deep.equal(['a', 'after', 'audit a', 'audit b', 'b', 'before']);
  });

  it("leaves the manager of the user's query runner usable", async () => {
    const runner = world.source.createQueryRunner();
    await runner.startTransaction();
    const db = fromTypeorm(runner.manager);
    await define((op) => op.step(() => world.save(db.client, 'a'))).callAsync({}, { around: db.transaction() });
    const count = await runner.manager.count(Note);
    await runner.rollbackTransaction().finally(() => runner.release());
    expect(count).to.equal(1);
  });

  it('rolls back though a subscriber of the rollback throws, and reports its error', async () => {
    const told = [];
    configure({ errorHandlers: [(error) => told.push(error)] });
    world.source.subscribers.push({ beforeTransactionRollback: throwing(boom) });
    await world.atomic(save('a'), failing()).callAsync();
    await world.atomic(save('next run')).callAsync();
    expect([await world.rows(), told]).to.deep.equal([['next run'], [boom]]);
  });

  it('saves nothing if a subscriber of the commit swallows an SQL error, or a step leaves a level open', async () => {
    const leavingOpen = world.atomic(save('a'), () => world.db.client.queryRunner.startTransaction());
    expectFault(await rejectionOf(leavingOpen.callAsync()), 'TRANSACTION_ABORTED', 'startTransaction');
    await world.atomic(save('next run')).callAsync();
    world.source.subscribers.push({
      beforeTransactionCommit: ({ manager }) => manager.query('SELECT 1 / 0').catch(noop),
    });
    expectFault(await rejectionOf(world.atomic(save('b')).callAsync()), 'TRANSACTION_ABORTED');
    expect(await world.rows()).to.deep.equal(['next run']);
  });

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

  it('can be joined as a client of its own', () => {
    const use = (client) => {
      const db = fromPrisma(client);
      return define((op) => op.step(() => world.save(db.client, 'a'))).callAsync({}, { around: db.transaction() });
    };
    return expectInTransaction(world, use, ['a']);
  });

  it('takes a batch', () =>
    expectInTransaction(world, (client) => client.$transaction(['a', 'b'].map((text) => world.save(client, text))), [
      'a',
      'b',
    ]));
});

describe("Sequelize's transaction", () => {
  const world = useDatabase(mysql, MYSQL_CLIENTS['Sequelize (fromDriver)']);

  it('lets no savepoint of findOrCreate write after the end', async () => {
    const step = () => {
      const text = { type: STRING, primaryKey: true };
      const hooks = { beforeCreate: () => sleep(60) };
      const model = world.db.client.transaction.sequelize.define('note', { text }, { timestamps: false, hooks });
      return Promise.all([
        model.findOrCreate({ where: { text: 'a' }, ...world.db.client }),
        sleep(30).then(throwing(boom)),
      ]);
    };
    expect([await rejectionOf(world.atomic(step).callAsync()), await sleep(100).then(world.rows)]).to.deep.equal([
      boom,
      [],
    ]);
  });

  it('can be read by its commit listeners', async () => {
    let seen;
    const step = () => {
      const { transaction } = world.db.client;
      transaction.afterCommit(() => (seen = [transaction.parent, transaction.finished]));
    };
    await world.atomic(step).callAsync();
    expect(seen).to.deep.equal([undefined, 'commit']);
  });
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
