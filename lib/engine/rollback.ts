import type { PlanNode, Reference } from '../definition/plan.js';
import { fault, type OperableError } from '../errors.js';
import { clock } from './clock.js';
import { codeOf, report } from './exceptions.js';
import { type Finished, Frame } from './frame.js';
import { whenSettled } from './invoke.js';
import { endStrayCall } from './overlap.js';
import type { RunContext } from './run-context.js';
import { watchedNow } from './seam.js';
import { throwIfFailure } from './step.js';
import type { Rest, Task, Thrown } from './task.js';

/**
 * Undoes the frame's finished steps from `mark` on, newest first.
 * Gives what must be thrown afterwards: `thrown` itself, or `ROLLBACK_FAILED` with it as the cause.
 */
export function* undo(frame: Frame, mark: number, thrown: Thrown | undefined): Task<Thrown | undefined> {
  for (const finished of frame.finished?.splice(mark).reverse() ?? []) {
    const failed = yield* undoStep(frame, finished);
    if (!failed) continue;
    if (codeOf(thrown?.error) !== 'ROLLBACK_FAILED') {
      const message =
        'its rollback failed, so its work may remain. See "errors" for each rollback that failed, and "cause" for why they ran.';
      const cause = thrown ? thrown.error : frame.ctx.result;
      thrown = { error: fault('ROLLBACK_FAILED', finished.node, message, { cause }) };
    }
    (thrown?.error as OperableError).errors.push(failed.error);
  }
  return thrown;
}

/** The rollback sees the params that its step saw, and has a frame of its own, so it can change nothing of the run. */
function* undoStep(
  { run, depth }: Frame,
  { frame: { binding, ctx }, node, params }: Finished,
): Task<Thrown | undefined> {
  const { frame: outerFrame, params: outerParams, lastAt } = ctx;
  const track = ctx.saveTrack();
  const since = clock.now;
  const frame = new Frame(binding, ctx, run, depth);
  frame.site = node;
  frame.isRollback = true;
  ctx.frame = frame;
  ctx.useParams(params);

  let failed: Thrown | undefined;
  try {
    const rest = watchedNow('rollback', frame, node, callRollback, ctx);
    if (rest) yield* rest;
  } catch (error) {
    failed = { error };
  }
  if (frame.nested) failed = yield* endStrayCall(frame, failed);

  ctx.frame = outerFrame;
  ctx.lastAt = lastAt;
  ctx.useParams(outerParams);
  ctx.restoreTrack(track);
  if (failed) report(frame, failed.error, since);
  return failed;
}

function callRollback(frame: Frame, node: PlanNode, ctx: RunContext): Rest {
  return whenSettled(frame, node, frame.binding.apply(node.rollback as Reference, [ctx]), concludeRollback);
}

function concludeRollback({ ctx }: Frame, node: PlanNode, returned: unknown): void {
  if (returned !== ctx) throwIfFailure(node, returned);
}
