import { fault, type StepLocation } from '../errors.js';
import { isObject } from '../values.js';

/** The keys under which the clients keep the error of the driver beneath them. */
const INNER_ERRORS = ['meta', 'driverAdapterError', 'driverError', 'parent', 'cause'];
// Five characters, but neither one of Node's codes (EPIPE) nor one of Prisma's (P2034).
const SQLSTATE = /^(?!E|P[1-9])[0-9A-Z]{5}$/;
/** Lost connections, shutdowns, system faults, and "statement completion unknown". */
const IN_DOUBT = /^(08|57P|58|XX|40003)/;

export function sqlStateOf(error: unknown, depth = 0): string | undefined {
  if (!isObject(error) || depth > 6) return undefined;
  const own = [error.originalCode, error.code].find((code) => typeof code === 'string' && SQLSTATE.test(code));
  return (own as string | undefined) ?? INNER_ERRORS.map((key) => sqlStateOf(error[key], depth + 1)).find(Boolean);
}

/** A serialization failure or a deadlock. */
export function isConflict(error: unknown): boolean {
  return ['40001', '40P01'].includes(sqlStateOf(error) ?? '');
}

/** Whether a connection turned out to be dead. `pg` gives some of these errors no code. */
export function isDeadConnection(error: unknown): boolean {
  const text = `${sqlStateOf(error)} ${(error as Error | undefined)?.message}`;
  return /^57P01|Connection terminated unexpectedly|not queryable|ECONNRESET|EPIPE/.test(text);
}

/** A COMMIT has surely failed only if the server itself refused it. */
export function explainCommitError(location: StepLocation, cause: unknown): unknown {
  const state = sqlStateOf(cause);
  if (state && !IN_DOUBT.test(state)) return explainIfAborted(location, cause);
  const message =
    'the connection was lost during COMMIT, so the outcome is unknown. Check the database before you run it again.';
  return fault('COMMIT_UNKNOWN', location, message, { cause });
}

export function explainIfAborted(location: StepLocation, error: unknown): unknown {
  return sqlStateOf(error) === '25P02' ? aborted(location, { cause: error }) : error;
}

export function aborted(location: StepLocation, options?: { cause: unknown }): Error {
  const message =
    'an SQL error was caught after it had ended the transaction, so nothing in it is saved. Let the error through, or give that step a nested db.transaction().';
  return fault('TRANSACTION_ABORTED', location, message, options);
}

export function ended(location: StepLocation): Error {
  const message =
    'its transaction has ended, and work that was not awaited still uses it. Await that work, or start it in db.afterCommit().';
  return fault('TRANSACTION_ENDED', location, message);
}

export function busy(location: StepLocation): Error {
  const message =
    "another run's transaction holds the connection. Use db.transaction() under callAsync(), which waits its turn.";
  return fault('DATABASE_BUSY', location, message);
}

export function unsupported(adapter: string, message: string): Error {
  return fault('INVALID_CALL', { operation: `${adapter}()` }, message);
}

/** Refuses a client that lacks one of the methods that its adapter calls. */
export function checkClient(adapter: string, expected: string, client: unknown, ...methods: string[]): void {
  if (!methods.every((method) => typeof (client as Record<string, unknown> | undefined)?.[method] === 'function')) {
    throw unsupported(adapter, `it takes ${expected}.`);
  }
}

export function sharedSqlite(adapter: string): Error {
  const message =
    'on SQLite this client cannot keep one transaction apart from other work. Use fromSqlite() with the better-sqlite3 connection, or fromKnex() or fromKysely().';
  return unsupported(adapter, message);
}
