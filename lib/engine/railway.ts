import { isOperation } from '../definition/members.js';
import type { Body, PlanNode, Reference } from '../definition/plan.js';
import { absorb } from './exceptions.js';
import { clock, type Frame, stopReason, throwIfStopped } from './frame.js';
import { runGroup } from './group.js';
import { invoke } from './invoke.js';
import { runNested } from './nested.js';
import { endStrayCall } from './overlap.js';
import { skip, watched } from './seam.js';
import { runStep } from './step.js';
import type { Task, Thrown } from './task.js';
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
          yield* runNode(frame, node);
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

function* holds(frame: Frame, condition: Reference): Task<boolean> {
  const verdict = yield* invoke(frame, condition, frame.ctx);
  throwIfStopped(frame);
  return Boolean(verdict);
}

function* runNode(frame: Frame, node: PlanNode): Task {
  const { ctx } = frame;
  const target = frame.binding.resolve(node.target);
  try {
    if (node.kind === 'accepts') yield* validate(frame, node);
    else if (node.body) yield* watched('group', frame, node, runGroup(frame, node));
    else if (isOperation(target)) yield* watched('operation', frame, node, runNested(frame, node, target as object));
    else yield* watched('step', frame, node, runStep(frame, node, target));
  } finally {
    frame.halted ||= node.fastForward;
  }
  if (node.rollback && ctx.isSuccess) frame.remember({ frame, node, params: ctx.params });
  // An abort during the last step still ends the run. One during a final COMMIT comes too late.
  if (!node.body && !isOperation(target)) throwIfStopped(frame);
}
