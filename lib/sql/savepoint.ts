import { fault } from '../errors.js';
import { exceptionOf, runTask, type Task } from '../extension.js';
import { asOneUnit, confirm, execute, type Group, runInside } from './group.js';
import { Scope } from './scope.js';
import { type Isolation, ISOLATIONS } from './types.js';

/** Runs the group in a savepoint of the running transaction. */
export function* runSavepoint(group: Group, parent: Scope): Task {
  const { thrown } = yield* asOneUnit(group, function* (given) {
    return { thrown: yield* exceptionOf(() => runTask(checkAndQueue(given, parent))), isSavepoint: true };
  });
  if (thrown) throw thrown.error;
}

function* checkAndQueue(group: Group, parent: Scope): Task {
  const { adapter, frame, options } = group;
  const strength = (isolation: Isolation = 'read committed'): number => ISOLATIONS.indexOf(isolation);
  if (options.isolation && !adapter.isSqlite && strength(options.isolation) > strength(parent.isolation)) {
    const message = `a nested transaction cannot raise the isolation. Give the outermost one "${options.isolation}".`;
    throw fault('INVALID_CALL', frame.location, message);
  }
  yield* parent.savepoints.hold(frame, savepoint(group, parent));
}

function* savepoint(group: Group, parent: Scope): Task {
  const { root } = parent;
  const scope = new Scope(group.frame, parent.handle, parent.isolation, parent);
  const name = `operable_${++root.savepointCount}`;
  let isReleased = false;
  parent.child = scope;
  try {
    yield* confirm(group, scope, `SAVEPOINT ${name}`);
    try {
      if (!(yield* runInside(group, scope))) return;
      yield* confirm(group, scope, `RELEASE SAVEPOINT ${name}`);
      isReleased = true;
      for (const hook of scope.hooks) parent.hooks.push(hook);
    } finally {
      if (!isReleased) root.doom = (yield* exceptionOf(() => runTask(rollBackTo(group, scope, name)))) ?? root.doom;
    }
  } finally {
    parent.child = undefined;
  }
}

function* rollBackTo(group: Group, scope: Scope, name: string): Task {
  yield* execute(group, scope, `ROLLBACK TO SAVEPOINT ${name}`);
  yield* execute(group, scope, `RELEASE SAVEPOINT ${name}`);
  if (!scope.isShared) return;
  const message =
    'its rollback also undid what ran beside it, so nothing is saved. Await it alone, or give that other work a db.transaction() too.';
  throw fault('TRANSACTION_ABORTED', scope.location, message);
}
