import type { PlanNode } from '../definition/plan.js';
import { fault } from '../errors.js';
import { Attempts } from './attempts.js';
import { clock } from './clock.js';
import { report } from './exceptions.js';
import type { Frame } from './frame.js';
import { invoke } from './invoke.js';
import { undo } from './rollback.js';
import { applyReturned } from './step.js';
import type { Task, Thrown } from './task.js';

/** Calls a group's wrapper. Once that has returned, a group that ended badly is undone. Gives whether it ran. */
export function* runGroup(frame: Frame, node: PlanNode): Task<boolean> {
  const { ctx, mark } = frame;
  const since = clock.now;
  const attempts = new Attempts(frame, node);
  let thrown: Thrown | undefined;
  try {
    const returned = yield* invoke(frame, node.target, ctx, attempts.next);
    if (typeof returned === 'function' && !attempts.hasBegun) {
      throw fault('WRAPPER_MISUSE', node, 'its wrapper returned a function and never called next(). Is a () missing?');
    }
    applyReturned(ctx, node, returned);
  } catch (error) {
    thrown = { error };
    report(frame, error, since);
  }
  thrown = yield* attempts.close(thrown);
  if (thrown || !ctx.isSuccess) thrown = yield* undo(frame, mark, thrown);
  if (thrown) throw thrown.error;
  return attempts.hasBegun;
}
