import { isOperation } from '../definition/members.js';
import type { Body, PlanNode, Reference } from '../definition/plan.js';
import type { Outcome } from '../outcome.js';
import { kindOf } from '../values.js';
import { clock } from './clock.js';
import { absorb } from './exceptions.js';
import { type Frame, stopReason, throwIfStopped } from './frame.js';
import { runGroup } from './group.js';
import { invoke } from './invoke.js';
import { runNested } from './nested.js';
import { endStrayCall } from './overlap.js';
import { skip, watched, watchedNow } from './seam.js';
import { runStep } from './step.js';
import type { Rest, Task, Thrown } from './task.js';
import { validate } from './validation.js';

/** The railway: one pass over the steps, each of which looks at the track when its turn comes. */
export function* runBody(frame: Frame, { nodes, validation }: Body): Task {
  const { ctx } = frame;
  let index = 0;
  try {
    throwIfStopped(frame);
    while (index < nodes.length && !frame.halted) {
      // Validation takes the first turn on the success track, which may come after a recovery.
      const node = validation && ctx.isSuccess ? validation : (nodes[index++] as PlanNode);
      if (node === validation) validation = undefined;
      if (node.track === (ctx.isSuccess ? 'failure' : 'success')) {
        skip(frame, node, ctx.isSuccess ? 'success track' : 'failure track');
        continue;
      }

      const since = clock.now;
      let thrown: Thrown | undefined;
      try {
        frame.site = node;
        throwIfStopped(frame);
        if (node.condition && !(yield* watched('condition', frame, node, holds(frame, node.condition)))) {
          skip(frame, node, 'condition');
        } else {
          const target = frame.binding.resolve(node.target);
          const isNested = target !== node.checkedFunction && isOperation(target);
          let hasRun = true;
          try {
            const rest = startNode(frame, node, target, isNested);
            if (rest) hasRun = (yield* rest) !== false;
          } finally {
            frame.halted ||= hasRun && node.fastForward;
          }
          if (hasRun) frame.rememberIfDone(node);
          // An abort during the last step still ends the run. One during a final COMMIT comes too late.
          if (!hasRun || !(node.body || isNested)) throwIfStopped(frame);
        }
      } catch (error) {
        thrown = { error };
      }
      if (frame.nested) thrown = yield* endStrayCall(frame, thrown);
      if (thrown) absorb(frame, thrown.error, since);
    }
  } finally {
    if (frame.run.seams) {
      const reason = stopReason(frame.run) ? 'aborted' : frame.halted ? 'halted' : 'exception';
      for (const node of nodes.slice(index)) skip(frame, node, reason);
    }
  }
}

/** An outcome or a context holds if it is a success. A condition that changes the track has not held. */
function* holds(frame: Frame, condition: Reference): Task<boolean> {
  const { ctx } = frame;
  const { isSuccess } = ctx;
  const verdict = yield* invoke(frame, condition, ctx);
  throwIfStopped(frame);
  return (
    ctx.isSuccess === isSuccess && (kindOf(verdict) ? (verdict as Outcome).status === 'success' : Boolean(verdict))
  );
}

/** The task gives `false` for a group that its wrapper skipped. */
function startNode(frame: Frame, node: PlanNode, target: unknown, isNested: boolean): Rest {
  if (node.kind === 'accepts') return validate(frame, node);
  if (node.body) return watched('group', frame, node, runGroup(frame, node));
  if (isNested) return watched('operation', frame, node, runNested(frame, node, target as object));
  return watchedNow('step', frame, node, runStep, target);
}
