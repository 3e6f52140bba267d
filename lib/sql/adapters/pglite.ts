import { connect } from '../database.js';
import { checkClient } from '../errors.js';
import type { Database } from '../types.js';

interface Executor {
  exec(sql: string): Promise<unknown>;
}

interface Pglite extends Executor {
  transaction(work: (transaction: Executor) => Promise<void>): Promise<unknown>;
}

/** Joins PGlite. Its transactions take turns, and other queries wait for them. */
export function fromPglite<Client extends Pglite>(pglite: Client): Database<Client> {
  checkClient('fromPglite', 'a PGlite instance', pglite, 'transaction', 'exec', 'sql');
  return connect<Client, Executor>({
    client: pglite,
    transaction: (work) => pglite.transaction(async (transaction) => work(transaction)),
    execute: (transaction, sql) => transaction.exec(sql),
  });
}
