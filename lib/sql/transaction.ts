import { awaitable, exceptionOf, isFatal, runTask, type Task, wait } from '../extension.js';
import { type MaybePromise } from '../values.js';
import { runHooks } from './after-commit.js';
import { explainCommitError, isConflict, isDeadConnection, unsupported } from './errors.js';
import { asOneUnit, confirm, type Ending, execute, type Group, runInside } from './group.js';
import { type Hook, Scope } from './scope.js';

/** Runs the group in a transaction, again after a conflict, and then the hooks of the one that committed. */
export function* runTransaction(group: Group): Task {
  const { frame, next, options } = group;
  for (let count = 1; ; count++) {
    const { hooks, thrown, isSavepoint } = yield* asOneUnit(group, inTurn);
    if (hooks && !thrown) return yield* runHooks(hooks, frame.ctx, frame.run.isSync);
    const reason = thrown ? thrown.error : frame.ctx.result;
    if (isSavepoint || count >= (options.attempts ?? 1) || !isConflict(reason) || isFatal(frame, reason)) {
      if (thrown) throw reason;
      return;
    }
    // Undone between the transactions, so that what a rollback writes does not depend on the next one.
    yield* wait(next.attempts?.rewind(thrown));
  }
}

function inTurn(group: Group): Task<Ending> {
  return group.adapter.lock?.hold(group.frame, transact(group)) ?? transact(group);
}

/** The ending is kept here, and not read from the client: some replace an error with that of their ROLLBACK. */
function* transact(group: Group, spareConnections = 3): Task<Ending> {
  const { adapter, frame, options } = group;
  const { location } = frame;
  const clientOptions = Object.fromEntries(Object.entries(options).filter(([key]) => adapter.options?.includes(key)));
  const progress: Progress = { hasClientEnded: false };
  let working: MaybePromise<void> | undefined;

  const begin = (): unknown =>
    adapter.transaction((handle) => (working = runTask(work(group, handle, progress))), clientOptions);
  const failed = yield* exceptionOf(() => awaitable(frame, begin()));
  progress.hasClientEnded = true;

  const { ending } = progress;
  if (ending?.hooks && failed)
    return { ...ending, thrown: adapter.isSqlite ? failed : { error: explainCommitError(location, failed.error) } };
  if (ending) return ending;
  // Some pools hand out a connection that is just dying. No step has run yet, so another is tried.
  if (!working && spareConnections > 0 && isDeadConnection(failed?.error))
    return yield* transact(group, spareConnections - 1);
  // The client gave up before the work began, or while it ran.
  yield* exceptionOf(() => working);
  return {
    thrown: failed ?? {
      error: unsupported('fromDriver', 'transaction() ended before its work did. Await the work in it.'),
    },
  };
}

interface Progress {
  hasClientEnded: boolean;
  ending?: Ending | undefined;
}

/** What the client runs in its transaction. It throws to have that rolled back. */
function* work(group: Group, handle: unknown, progress: Progress): Task {
  progress.ending = undefined;
  try {
    progress.ending = { hooks: progress.hasClientEnded ? undefined : yield* prepareToCommit(group, handle) };
  } catch (error) {
    progress.ending = { thrown: { error } };
  }
  if (!progress.ending.hooks) throw new Error('Operable rolls this transaction back.');
}

function* prepareToCommit(group: Group, handle: unknown): Task<Hook[] | undefined> {
  const { adapter, frame, options, afterBegin, beforeCommit } = group;
  const scope = new Scope(frame, handle, options.isolation);
  if (options.isolation && !adapter.isSqlite)
    yield* execute(group, scope, `SET TRANSACTION ISOLATION LEVEL ${options.isolation}`);
  if (afterBegin) yield afterBegin(handle);
  if (!(yield* runInside(group, scope))) return undefined;
  if (scope.doom) throw scope.doom.error;
  // PostgreSQL answers the COMMIT of an aborted transaction with success. It refuses any other statement.
  if (!adapter.isSqlite) yield* confirm(group, scope, 'SELECT 1');
  if (beforeCommit) yield beforeCommit(handle, scope.hooks);
  return scope.hooks;
}
