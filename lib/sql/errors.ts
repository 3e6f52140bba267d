import { fault, type StepLocation } from '../errors.js';

export function aborted(location: StepLocation, options?: { cause: unknown }): Error {
  const message =
    'an SQL error was caught after it had ended the transaction, so nothing in it is saved. Let the error through, or give that step a nested db.transaction().';
  return fault('TRANSACTION_ABORTED', location, message, options);
}

export function committedEarly(location: StepLocation, options?: { cause: unknown }): Error {
  const message =
    'a statement such as DDL or TRUNCATE made the server commit what came before it, and that cannot be undone. Run such statements outside the transaction.';
  return fault('TRANSACTION_ABORTED', location, message, options);
}

export function rolledBackByStep(location: StepLocation): Error {
  const message = 'a step sent a ROLLBACK of its own, so nothing is saved. Use a nested db.transaction() in its place.';
  return fault('TRANSACTION_ABORTED', location, message);
}

export function undidOthers(location: StepLocation): Error {
  const message =
    'its rollback also undid what ran beside it, so nothing is saved. Await it alone, or give that other work a db.transaction() too.';
  return fault('TRANSACTION_ABORTED', location, message);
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
