import { ignore } from '../../values.js';
import { ended } from '../errors.js';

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

/**
 * Checks a connection out for `use`, which gets it behind a guard. After `close` it takes only COMMIT and ROLLBACK,
 * and after `use` nothing. `pg` itself would run a late query, outside the transaction or in someone else's.
 */
export async function withConnection(
  pool: PgPool,
  use: (connection: PgConnection, close: () => void) => Promise<unknown>,
): Promise<void> {
  const raw = (await pool.connect()) as PgConnection;
  let stage: 'open' | 'closing' | 'released' = 'open';
  const query = (...args: [string]): unknown => {
    if (stage === 'open' || (stage === 'closing' && endsTransaction(args[0]))) return raw.query(...args);
    throw ended({ operation: 'db.client' });
  };
  const guarded = new Proxy(raw, {
    get: (target, key): unknown => (key === 'query' ? query : Reflect.get(target, key)),
  });
  let isSound = true;
  // A connection that is killed emits an error, which ends the process if nobody listens. Its queries fail too.
  raw.on('error', ignore);
  try {
    await use(guarded, () => (stage = 'closing'));
  } catch (error) {
    stage = 'closing';
    // Only a connection that answers, outside any transaction, goes back to the pool.
    isSound = await raw.query('ROLLBACK').then(
      () => true,
      () => false,
    );
    throw error;
  } finally {
    stage = 'released';
    if (isSound) raw.off('error', ignore);
    raw.release(!isSound);
  }
}

function endsTransaction(query: string | { text?: string } | undefined): boolean {
  return /^(commit|rollback)$/i.test(typeof query === 'string' ? query : String(query?.text));
}
