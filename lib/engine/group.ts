import type { PlanNode } from '../definition/plan.js';
import { Attempts } from './attempts.js';
import { report } from './exceptions.js';
import { clock, type Frame } from './frame.js';
import { invoke } from './invoke.js';
import { undo } from './rollback.js';
import { applyReturned } from './step.js';
import type { Task, Thrown } from './task.js';

/** Calls a group's wrapper. Once that has returned, a group that ended badly is undone. */
export function* runGroup(frame: Frame, node: PlanNode): Task {
  const { ctx, mark } = frame;
  const since = clock.now;
  const attempts = new Attempts(frame, node);
  let thrown: Thrown | undefined;
  try {
    applyReturned(ctx, node, yield* invoke(frame, node.target, ctx, attempts.next));
  } catch (error) {
    thrown = { error };
    report(frame, error, since);
  }
  thrown = yield* attempts.close(thrown);
  if (thrown || !ctx.isSuccess) thrown = yield* undo(frame, mark, thrown);
  if (thrown) throw thrown.error;
}
