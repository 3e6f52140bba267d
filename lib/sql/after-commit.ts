import { settings } from '../config.js';
import { tellHandlers } from '../engine/exceptions.js';
import type { RunContext } from '../engine/run-context.js';
import { drive, type Task } from '../engine/task.js';
import { isThenable } from '../values.js';
import type { Hook } from './scope.js';

/**
 * Runs hooks in order. One that throws stops no other, and cannot fail a run whose rows are committed.
 * For the same reason, `call` lets a hook that turns out to be async finish in the background.
 */
export function* runHooks(hooks: readonly Hook[], ctx: RunContext, sync: boolean): Task {
  const pending = drive(inOrder(hooks, ctx));
  if (isThenable(pending) && !sync) yield pending;
}

function* inOrder(hooks: readonly Hook[], ctx: RunContext): Task {
  for (const hook of hooks) {
    try {
      const returned = hook();
      if (isThenable(returned)) yield returned;
    } catch (error) {
      if (settings.errorHandlers.length > 0) tellHandlers(error, ctx);
      else
        process.emitWarning(error instanceof Error ? error : new Error('An afterCommit hook threw.', { cause: error }));
    }
  }
}
