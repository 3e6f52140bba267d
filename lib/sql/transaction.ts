import { isFatal } from '../engine/exceptions.js';
import { settle } from '../engine/invoke.js';
import { attempt, drive, type Task, type Thrown, waitFor } from '../engine/task.js';
import { isThenable, type Maybe } from '../values.js';
import { runHooks } from './after-commit.js';
import { explainCommitError, isConflict, isDeadConnection, unsupported } from './errors.js';
import { confirm, execute, type Group, runInside } from './group.js';
import { Scope } from './scope.js';

/** Runs the group in a transaction, again after a conflict, and then the hooks of the one that committed. */
export function* runTransaction(group: Group): Task {
  const { adapter, frame, next, options } = group;
  for (let count = 1; ; count++) {
    const { committed, thrown } = yield* adapter.lock?.hold(frame, transact(group)) ?? transact(group);
    if (committed) return yield* runHooks(committed.hooks, frame.ctx, frame.run.sync);
    const reason = thrown ? thrown.error : frame.ctx.result;
    if (count >= (options.attempts ?? 1) || !isConflict(reason) || isFatal(frame, reason)) {
      if (thrown) throw reason;
      return;
    }
    // Undone between the transactions, so that what a rollback writes does not depend on the next one.
    yield* settle(frame, () => next.rewind?.(thrown));
  }
}

/** The ending is kept here, and not read from the client: some replace an error with that of their ROLLBACK. */
function* transact(group: Group, spareConnections = 3): Task<{ committed?: Scope; thrown?: Thrown | undefined }> {
  const { adapter, frame, options } = group;
  const { site } = frame;
  const { isolation } = options;
  const clientOptions = Object.fromEntries(Object.entries(options).filter(([key]) => adapter.options?.includes(key)));
  let ending: { ready?: Scope; thrown?: Thrown | undefined } | undefined;
  let working: Maybe<void> | undefined;
  let hasClientEnded = false;

  function* prepareToCommit(scope: Scope): Task {
    if (isolation && !adapter.isSqlite) yield* execute(group, scope, `SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    if (!(yield* runInside(group, scope))) return;
    if (scope.doom) throw scope.doom.error;
    // PostgreSQL answers the COMMIT of an aborted transaction with success. It refuses any other statement.
    if (!adapter.isSqlite) yield* confirm(group, scope, 'SELECT 1');
    ending = { ready: scope };
  }

  function* work(handle: unknown): Task {
    ending = undefined;
    const thrown = hasClientEnded ? undefined : yield* attempt(prepareToCommit(new Scope(frame, handle, isolation)));
    ending ??= { thrown };
    if (!ending.ready) throw new Error('Operable rolls this transaction back.');
  }

  const failed = yield* attempt(
    settle(frame, () => adapter.transaction((handle) => (working = drive(work(handle))), clientOptions)),
  );
  hasClientEnded = true;
  if (!ending) {
    // Some pools hand out a connection that is just dying. No step has run yet, so another is tried.
    const isWorthAnother = !working && failed && spareConnections > 0 && isDeadConnection(failed.error);
    if (isWorthAnother) return yield* transact(group, spareConnections - 1);
    // The client gave up before the work began, or while it ran.
    if (isThenable(working)) yield* attempt(waitFor(working));
    return {
      thrown: failed ?? {
        error: unsupported('fromDriver', 'transaction() ended before its work did. Await the work in it.'),
      },
    };
  }
  if (!ending.ready) return ending;
  if (!failed) return { committed: ending.ready };
  return { thrown: adapter.isSqlite ? failed : { error: explainCommitError(site, failed.error) } };
}
