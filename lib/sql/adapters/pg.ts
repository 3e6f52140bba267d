import { type Callable, type Dictionary, ignore, isObject } from '../../values.js';
import type { Adapter, Gate } from '../adapter.js';
import { connect } from '../database.js';
import { postgres } from '../dialects/postgres.js';
import { checkClient, unsupported } from '../errors.js';
import type { Database } from '../types.js';
import { asItIsNow, keepInContext, overriding, textOf } from './handles.js';

export interface PgConnection {
  query(sql: string, values?: unknown[]): Promise<{ command: string; rows: Record<string, unknown>[] }>;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy?: boolean): void;
}

/** The part of a `pg` pool that is used. */
export interface PgPool {
  readonly totalCount: number;
  connect(): Promise<unknown>;
}

/** What `pg` calls on a query, a cursor or a stream, and what then calls the user. */
const SUBMITTABLE_HANDLERS = ['DataRow', 'CommandComplete', 'PortalSuspended', 'ReadyForQuery', 'Error'].map(
  (event) => `handle${event}`,
);

/** Joins a `pg` pool. In a transaction, `db.client` is the pool's client that holds it. */
export function fromPg<Pool extends PgPool>(pool: Pool): Database<Pool> {
  checkClient('fromPg', 'a pg.Pool', pool, 'connect', 'query');
  if (pool.totalCount === undefined) throw unsupported('fromPg', 'one client cannot keep runs apart. Pass a pg.Pool.');
  return connect(pgAdapter(pool));
}

export function pgAdapter(pool: PgPool): Adapter<PgConnection> {
  return {
    client: pool,
    key: pool,
    pool,
    dialect: postgres(),
    hasOneConnection: sizeOfPool(pool) === 1,
    transaction: (work, { isolation }) =>
      withConnection(pool, async (connection) => {
        await connection.query(isolation ? `BEGIN ISOLATION LEVEL ${isolation}` : 'BEGIN');
        await work(connection);
        const { command } = await connection.query('COMMIT');
        if (command !== 'COMMIT')
          throw Object.assign(new Error('PostgreSQL answered COMMIT with ROLLBACK.'), { code: '25P02' });
      }),
    execute: (connection, sql) => connection.query(sql),
    handleFor: gated,
  };
}

/** The pool of an adapter that `fromPg` made. */
export function pgPoolOf(adapter: Adapter): PgPool | undefined {
  return adapter.handleFor === gated ? (adapter.pool as PgPool) : undefined;
}

/** Of a pool of `pg` or of `mysql2`. */
export function sizeOfPool(pool: unknown): unknown {
  const { options, config } = (pool ?? {}) as { options?: Dictionary; config?: Dictionary };
  return options?.max ?? config?.connectionLimit;
}

/** Checks a connection out for `use`. Only one that answers, outside any transaction, goes back to the pool. */
export async function withConnection(pool: PgPool, use: (connection: PgConnection) => Promise<unknown>): Promise<void> {
  const connection = (await pool.connect()) as PgConnection;
  let isSound = true;
  // A connection that is killed emits an error, which ends the process if nobody listens. Its queries fail too.
  connection.on('error', ignore);
  try {
    await use(connection);
  } catch (error) {
    isSound = await connection.query('ROLLBACK').then(
      () => true,
      () => false,
    );
    throw error;
  } finally {
    if (isSound) connection.off('error', ignore);
    connection.release(!isSound);
  }
}

function gated(connection: PgConnection, gate: Gate): PgConnection {
  const send = (config: unknown, values?: unknown): Promise<unknown> =>
    connection.query(config as string, values as unknown[]);

  function query(config: unknown, ...rest: unknown[]): unknown {
    // A cursor or a stream, which the caller needs at once.
    if (isObject(config) && typeof config.submit === 'function') {
      gate.sendNow();
      keepInContext(config, ...SUBMITTABLE_HANDLERS);
      return Reflect.apply(Reflect.get(connection, 'query'), connection, [config, ...rest]);
    }
    const values = typeof rest[0] === 'function' ? undefined : asItIsNow(rest[0]);
    const own = isObject(config) ? config.callback : undefined;
    const callback = [...rest, own].find((each): each is Callable => typeof each === 'function');
    const statement = own ? { ...(config as object), callback: undefined } : asItIsNow(config);
    const sent = gate.send(textOf(config), () => send(statement, values));
    if (!callback) return sent;
    // pg would call back in the socket's async context, where no transaction is running.
    return void sent.then((result) => callback(null, result), callback);
  }
  return overriding(connection, { query });
}
