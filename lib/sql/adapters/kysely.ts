import { checkOptions } from '../../options.js';
import type { Loose } from '../../types/shape.js';
import { ignore, isObject } from '../../values.js';
import { connect } from '../database.js';
import { checkClient } from '../errors.js';
import type { Database } from '../types.js';

interface Executor {
  executeQuery(query: Loose): Promise<unknown>;
}

interface Kysely extends Executor {
  transaction(): { execute(work: (transaction: Executor) => Promise<void>): Promise<unknown> };
}

interface Emitter {
  on(event: Loose, listener: (connection: Loose) => void): unknown;
}

const guarded = new WeakSet<object>();

/**
 * Joins Kysely, on PostgreSQL or SQLite.
 * @param options.pool The `pg` pool behind it. Kysely does not listen for errors on its connections and keeps
 * them private, so without this a connection that is killed in a transaction ends the process.
 */
export function fromKysely<Client extends Kysely>(kysely: Client, options: { pool?: Emitter } = {}): Database<Client> {
  checkClient('fromKysely', 'a Kysely instance', kysely, 'transaction', 'executeQuery');
  checkOptions(options, { pool: ['a pg.Pool', (pool) => isObject(pool) && 'on' in pool] }, 'INVALID_CALL', {
    operation: 'fromKysely()',
  });
  options.pool?.on('acquire', (connection: Emitter) => {
    if (!guarded.has(connection)) connection.on('error', ignore);
    guarded.add(connection);
  });
  const { adapter } = (kysely as unknown as { getExecutor(): { adapter: object } }).getExecutor();
  return connect<Client, Executor>({
    client: kysely,
    isSqlite: /sqlite/i.test(adapter.constructor.name),
    transaction: (work) => kysely.transaction().execute(async (transaction) => work(transaction)),
    execute: (transaction, sql) => {
      const query = { kind: 'RawNode', sqlFragments: [sql], parameters: [] };
      return transaction.executeQuery({ sql, parameters: [], query, queryId: { queryId: 'operable' } });
    },
  });
}
