import { type Callable, type Dictionary } from '../../values.js';
import type { Adapter, Gate } from '../adapter.js';
import { connect } from '../database.js';
import { mysql } from '../dialects/mysql.js';
import { checkClient } from '../errors.js';
import type { Database } from '../types.js';
import { asItIsNow, keepInContext, overriding, sendAndCallBack, settled, textOf } from './handles.js';
import { sizeOfPool } from './pg.js';

/** A connection of mysql2's callback API, which its promise API is a wrapper of. */
interface Connection {
  query: Callable;
  execute: Callable;
  prepare: Callable;
  promise(): unknown;
  release(): void;
  destroy(): void;
}

interface CallbackPool {
  getConnection(callback: (error: unknown, connection: Connection) => void): void;
}

/** A pool of either API. */
export interface Mysql2Pool {
  getConnection: (...args: never[]) => unknown;
}

/** Joins a `mysql2` pool, of the promise or the callback API, on MySQL or MariaDB. */
export function fromMysql2<Pool extends Mysql2Pool>(pool: Pool): Database<Pool> {
  checkClient(
    'fromMysql2',
    'a pool from createPool(), since one connection cannot keep runs apart',
    pool,
    'getConnection',
    'execute',
  );
  return connect(mysql2Adapter(pool));
}

export function mysql2Adapter(client: Mysql2Pool): Adapter<Connection> {
  const pool = ((client as { pool?: unknown }).pool ?? client) as CallbackPool;
  const execute = (connection: Connection, sql: string): Promise<unknown> => settled(connection, 'query', [sql]);
  return {
    client,
    key: pool,
    pool,
    dialect: mysql,
    hasOneConnection: sizeOfPool(pool) === 1,
    async transaction(work, { isolation }) {
      const [connection] = (await settled(pool, 'getConnection', [])) as [Connection];
      try {
        if (isolation) await execute(connection, `SET TRANSACTION ISOLATION LEVEL ${isolation}`);
        await execute(connection, 'BEGIN');
        await work(connection);
        await execute(connection, 'COMMIT');
        connection.release();
      } catch (error) {
        // Only a connection that answers, outside any transaction, goes back to the pool.
        await execute(connection, 'ROLLBACK').then(
          () => connection.release(),
          () => connection.destroy(),
        );
        throw error;
      }
    },
    execute,
    handleFor: (connection, gate) => (client === pool ? gated(connection, gate) : gated(connection, gate).promise()),
  };
}

function gated(connection: Connection, gate: Gate): Connection {
  const send = (holder: object, method: string, sql: unknown, args: unknown[]): unknown => {
    const callback = args.at(-1) as Callable;
    // With no callback it gives a stream of events, which the caller needs at once.
    if (typeof callback !== 'function') {
      gate.sendNow();
      return keepInContext(((holder as Dictionary)[method] as Callable).apply(holder, args) as object, 'emit');
    }
    const statement = args.slice(0, -1).map(asItIsNow);
    return sendAndCallBack(gate, textOf(sql), () => settled(holder, method, statement), callback);
  };

  function prepare(sql: unknown, callback: Callable): void {
    const gatedStatement = (statement: object): object =>
      overriding(statement, { execute: (...args: unknown[]) => send(statement, 'execute', sql, args) });
    gate
      .send(undefined, () => settled(connection, 'prepare', [sql]))
      .then(([statement]) => callback(null, gatedStatement(statement as object)), callback);
  }

  return overriding(connection, {
    query: (...args: unknown[]) => send(connection, 'query', args[0], args),
    execute: (...args: unknown[]) => send(connection, 'execute', args[0], args),
    prepare,
  });
}
