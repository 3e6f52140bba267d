import { codeOf, fault, type OperableError } from '../errors.js';
import { Frame, type Undoable } from './frame.js';
import { invoke } from './invoke.js';
import { observed } from './observer.js';
import { report, resetReports } from './reports.js';
import { failedLinkedChild, throwIfFailure } from './returned.js';
import { endCalls } from './stray-calls.js';
import { andThen, exceptionOf, type Task, type Thrown } from './waiting.js';

/**
 * Undoes what the frame has finished, newest first, and leaves the oldest `kept` of it.
 * Gives what must be thrown afterwards: `thrown` itself, or `ROLLBACK_FAILED` with it as the cause.
 */
export function* undo(frame: Frame, kept: number, thrown: Thrown | undefined): Task<Thrown | undefined> {
  for (const undoable of frame.undoables?.splice(kept).reverse() ?? []) {
    const failed = yield* runRollback(frame, undoable);
    if (!failed) continue;
    if (codeOf(thrown?.error) !== 'ROLLBACK_FAILED') {
      const message =
        'its rollback failed, so its work may remain. See "errors" for each rollback that failed, and "cause" for why they ran.';
      const cause = thrown ? thrown.error : frame.ctx.result;
      thrown = { error: fault('ROLLBACK_FAILED', undoable.node, message, { cause }) };
    }
    (thrown?.error as OperableError).errors.push(failed.error);
  }
  return thrown;
}

/** The rollback sees the params that its step saw, and has a frame of its own, so it can change nothing of the run. */
function* runRollback(parent: Frame, undoable: Undoable): Task<Thrown | undefined> {
  const { binding, ctx } = undoable.frame;
  const { frame: outerFrame, params, trackState: track, lastStep } = ctx;
  const frame = new Frame(binding, undoable.frame.body, ctx, parent.run, parent);
  frame.undoes = undoable;
  // A timeout that has run out must not cut the undoing short.
  frame.signal = parent.run.signal;
  frame.node = undoable.node;
  resetReports(frame);
  ctx.frame = frame;
  ctx.useParams(undoable.params);

  let failed = yield* exceptionOf(() => observed('rollback', frame, frame.node, () => callRollback(frame, undoable)));
  if (frame.calls) failed = yield* endCalls(frame, failed);

  ctx.frame = outerFrame;
  ctx.lastStep = lastStep;
  ctx.useParams(params);
  ctx.restoreTrack(track);
  if (failed) report(frame, failed.error);
  return failed;
}

function callRollback(frame: Frame, { node, rollback }: Undoable): unknown {
  return andThen(invoke(frame, rollback, frame.ctx), (returned) => {
    if (returned !== frame.ctx) throwIfFailure(node, failedLinkedChild(returned) ?? returned);
  });
}
