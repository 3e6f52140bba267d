import { type Callable, ignore, isObject } from '../../values.js';
import type { Adapter, Gate } from '../adapter.js';
import { connect } from '../database.js';
import { postgres } from '../dialects/postgres.js';
import { checkClient } from '../errors.js';
import type { Database } from '../types.js';
import { type PostgresJs, type Reserved, reserve } from './postgres-reserve.js';

/** A lazy query, which calls its `handler` when it is awaited. */
interface Query extends Promise<unknown> {
  handler: (query: Query) => void;
  reject(error: unknown): void;
  readonly cursorRows?: number;
  readonly streaming?: boolean;
}

interface Connection {
  readonly sql: Reserved;
  /** Version 3 would write to the closed socket, or to whoever has the connection next. */
  isClosed: boolean;
  savepointCount: number;
}

/** Joins postgres.js. In a transaction, `db.client` is a reserved connection. */
export function fromPostgres<Sql extends PostgresJs>(sql: Sql): Database<Sql> {
  checkClient('fromPostgres', 'the sql that postgres() gives', sql, 'reserve', 'unsafe');
  return connect(postgresAdapter(sql));
}

// Its own `begin` is not used, because that throws an error again that a savepoint has recovered from.
export function postgresAdapter(sql: PostgresJs): Adapter<Connection> {
  return {
    client: sql,
    key: sql,
    dialect: postgres(),
    hasOneConnection: sql.options.max === 1,
    async transaction(work, { isolation }) {
      const connection: Connection = { sql: await reserve(sql), isClosed: false, savepointCount: 0 };
      const onexecute = (inner: { onclose?: unknown }): unknown => (inner.onclose = () => (connection.isClosed = true));
      try {
        await execute(connection, isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN', { onexecute });
        await work(connection);
        await execute(connection, 'COMMIT');
      } catch (error) {
        await execute(connection, 'ROLLBACK').catch(ignore);
        throw error;
      } finally {
        if (!connection.isClosed) connection.sql.release();
      }
    },
    execute,
    handleFor: gated,
  };
}

async function execute(connection: Connection, text: string, options = {}): Promise<unknown> {
  throwIfClosed(connection);
  return await connection.sql.unsafe(text, [], options);
}

function throwIfClosed({ isClosed }: Connection): void {
  if (isClosed) throw Object.assign(new Error('The connection was closed.'), { code: 'CONNECTION_CLOSED' });
}

function gated(connection: Connection, gate: Gate): unknown {
  function send(query: Query, handler: Query['handler']): Promise<unknown> {
    throwIfClosed(connection);
    handler(query);
    // A cursor or a stream is paced by its reader, who may send other statements meanwhile.
    const isPaced = query.cursorRows !== undefined || query.streaming;
    return isPaced ? Promise.resolve() : Promise.prototype.then.call(query);
  }

  function gateIfQuery(value: unknown): unknown {
    if (!isObject(value) || typeof value.handler !== 'function') return value;
    const query = value as unknown as Query;
    const { handler } = query;
    const sendInTurn = (): void =>
      void gate.send(undefined, () => send(query, handler)).catch((error) => query.reject(error));
    query.handler = Object.assign(sendInTurn, handler);
    return query;
  }

  const gating =
    (make: Callable) =>
    (...args: unknown[]): unknown =>
      gateIfQuery(make(...args));
  const { sql } = connection;
  const handle = Object.assign(gating(sql as unknown as Callable), sql, {
    savepoint,
    begin: savepoint,
    notify,
    release: ignore,
  });
  for (const name of ['unsafe', 'file', 'batch'])
    if (name in sql) Reflect.set(handle, name, gating(Reflect.get(sql, name) as Callable));

  async function notify(channel: string, payload: unknown): Promise<unknown> {
    return await handle.unsafe('SELECT pg_notify($1, $2)', [channel, String(payload)]);
  }

  /** What `sql.begin` gives its callback has this, and Drizzle's nested transactions use it. */
  async function savepoint(...args: unknown[]): Promise<unknown> {
    const name = `operable_own_${++connection.savepointCount}`;
    await handle.unsafe(`SAVEPOINT ${name}`);
    try {
      const returned = (args.at(-1) as Callable)(handle);
      return await (Array.isArray(returned) ? Promise.all(returned) : returned);
    } catch (error) {
      await handle.unsafe(`ROLLBACK TO SAVEPOINT ${name}`);
      throw error;
    }
  }
  return handle;
}
