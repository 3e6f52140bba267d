import { MAX_DEPTH } from '../definition/check.js';
import { fault } from '../errors.js';
import type { Frame } from './frame.js';
import { runBody } from './railway.js';
import { undo } from './rollback.js';
import type { RunContext } from './run-context.js';
import type { Task, Thrown } from './task.js';

/** Runs one operation on its context. If it ends badly it is undone; if well, its parent takes over its rollbacks. */
export function* runOperation(
  frame: Frame,
  parent?: Frame,
  steps = runBody(frame, frame.binding.plan),
): Task<RunContext> {
  if (frame.depth > MAX_DEPTH) {
    const message = `more than ${MAX_DEPTH} operations are nested. Does one nest itself without end?`;
    throw fault('TOO_DEEP', parent?.site ?? frame.site, message);
  }
  const { ctx } = frame;
  const { frame: outer, params } = ctx;
  let thrown: Thrown | undefined;
  ctx.frame = frame;
  try {
    yield* steps;
  } catch (error) {
    thrown = { error };
  }
  if (frame.finished) {
    if (thrown || !ctx.isSuccess) thrown = yield* undo(frame, 0, thrown);
    else for (const finished of frame.finished) parent?.remember(finished);
  }
  // A run that its caller gave up on no longer holds the context.
  if (ctx.frame === frame) {
    ctx.frame = outer;
    ctx.useParams(params);
  }
  if (thrown) throw thrown.error;
  return ctx;
}
