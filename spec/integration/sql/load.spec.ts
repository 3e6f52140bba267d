import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { noop } from '../../support/helpers.js';
import { MYSQL_CLIENTS, POSTGRES_CLIENTS } from './clients.js';
import { mysql, postgres, useDatabase } from './databases.js';

const [TRANSFERS, ACCOUNTS, BALANCE] = [2000, 40, 1000];
const account = fc.integer({ min: 1, max: ACCOUNTS });
const fate = fc.constantFrom(...Array(44).fill('pass'), 'fail', 'fail', 'throw', 'throw', 'kill', 'kill at commit');
const transfers = fc.sample(
  fc.noBias(fc.record({ from: account, to: account, amount: fc.integer({ min: 1, max: 400 }), fate })),
  { numRuns: TRANSFERS, seed: 4 },
);

const TABLES = `
  CREATE TABLE accounts (id INT PRIMARY KEY, balance INT);
  INSERT INTO accounts VALUES ${Array.from({ length: ACCOUNTS }, (_, index) => `(${index + 1}, ${BALANCE})`)};
  CREATE TABLE ledger (id INT PRIMARY KEY, fate TEXT);`;

const ON_POSTGRES = {
  database: postgres,
  tables: `${TABLES}
    CREATE FUNCTION die() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(5); RETURN NULL; END';
    CREATE CONSTRAINT TRIGGER die AFTER INSERT ON ledger INITIALLY DEFERRED
      FOR EACH ROW WHEN (NEW.fate = 'kill at commit') EXECUTE FUNCTION die()`,
  kill: 'SELECT pg_terminate_backend(pg_backend_pid())',
};
// Nothing can be made to happen during its COMMIT, so there the connection is killed just before, and the step goes on.
const ON_MYSQL = { database: mysql, tables: TABLES, kill: 'KILL CONNECTION_ID()', killsLast: true };

for (const [client, open, { database, tables, kill, killsLast }] of [
  ...Object.entries(POSTGRES_CLIENTS).map(([name, open]) => [`${name} on PostgreSQL`, open, ON_POSTGRES]),
  ...Object.entries(MYSQL_CLIENTS).map(([name, open]) => [`${name} on MySQL or MariaDB`, open, ON_MYSQL]),
]) {
  describe(`${client}, under load`, function () {
    this.timeout(240_000);
    const world = useDatabase(database, open);
    const { atomicWith, sql } = world;

    it(`keeps the books of ${TRANSFERS} concurrent transfers`, async () => {
      await world.look(tables);
      let [attempts, hooks] = [0, 0];
      // The accounts are locked in no order, so transfers deadlock.
      const Transfer = atomicWith(
        { attempts: 20 },
        () => world.db.afterCommit(() => hooks++, attempts++),
        ({ params }) => sql(`UPDATE accounts SET balance = balance - ${params.amount} WHERE id = ${params.from}`),
        ({ params }) => sql(`INSERT INTO ledger VALUES (${params.id}, '${params.fate}')`),
        (ctx) => {
          if (ctx.params.fate === 'throw') throw new Error('boom');
          if (ctx.params.fate === 'kill') return sql(kill);
          return ctx.params.fate === 'fail' ? ctx.fail() : noop;
        },
        ({ params }) => sql(`UPDATE accounts SET balance = balance + ${params.amount} WHERE id = ${params.to}`),
        ({ params }) => killsLast && params.fate === 'kill at commit' && Promise.resolve(sql(kill)).catch(noop),
      );

      const endings = await Promise.all(
        transfers.map((transfer, id) =>
          Transfer.callAsync({ ...transfer, id }).then(
            (ctx) => ctx.status,
            (error) => (error.code === 'COMMIT_UNKNOWN' ? 'unknown' : 'thrown'),
          ),
        ),
      );

      const expected = {
        pass: 'success',
        fail: 'failure',
        throw: 'thrown',
        kill: 'thrown',
        'kill at commit': 'thrown',
      };
      const succeeded = transfers
        .map((transfer, id) => ({ ...transfer, id }))
        .filter(({ id }) => endings[id] === 'success');
      const balances = Array(ACCOUNTS).fill(BALANCE);
      for (const { from, to, amount } of succeeded) {
        balances[from - 1] -= amount;
        balances[to - 1] += amount;
      }
      expect((await world.look('SELECT id FROM ledger ORDER BY id')).map(({ id }) => id)).to.deep.equal(
        succeeded.map(({ id }) => id),
      );
      expect(
        (await world.look('SELECT balance FROM accounts ORDER BY id')).map(({ balance }) => balance),
      ).to.deep.equal(balances);
      expect(endings).to.deep.equal(transfers.map((transfer) => expected[transfer.fate]));
      expect([hooks, new Set(endings).size]).to.deep.equal([succeeded.length, 3]);
      expect(attempts, 'attempts, with those after a deadlock').to.be.above(TRANSFERS);
      await sleep(50);
      expect(world.inUse()).to.equal(0);
    });
  });
}
