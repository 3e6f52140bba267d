import { connect } from '../database.js';
import { checkClient } from '../errors.js';
import type { Database } from '../types.js';

interface Executor {
  raw(sql: string): PromiseLike<unknown>;
}

interface Knex extends Executor {
  readonly client: { readonly dialect?: string };
  transaction(work: (transaction: Executor & { isCompleted(): boolean }) => Promise<void>): PromiseLike<unknown>;
}

/** Joins Knex, on PostgreSQL or SQLite. */
export function fromKnex<Client extends Knex>(knex: Client): Database<Client> {
  checkClient('fromKnex', 'a Knex instance', knex, 'transaction', 'raw');
  const isSqlite = knex.client.dialect === 'sqlite3';
  return connect<Client, Executor>({
    client: knex,
    isSqlite,
    transaction: (work) =>
      knex.transaction(async (transaction) => {
        // Knex calls back even after its BEGIN has failed.
        if (transaction.isCompleted()) return;
        await work(transaction);
        if (!isSqlite) return;
        // A failed COMMIT leaves SQLite in the transaction, and Knex rolls back only if its callback fails.
        await transaction.raw('COMMIT');
        await transaction.raw('BEGIN');
      }),
    execute: (transaction, sql) => transaction.raw(sql),
  });
}
