import { checkedBindingOf } from '../definition/check.js';
import type { PlanNode, Reference } from '../definition/plan.js';
import { Frame, throwIfStopped } from './frame.js';
import { invoke } from './invoke.js';
import { runOperation } from './operation.js';
import { RunContext } from './run-context.js';
import { watched } from './seam.js';
import { adopt, applyReturned } from './step.js';
import type { Task } from './task.js';

/** Runs an operation as a step: on the same context or, with `input` or `output`, on one of its own. */
export function runNested(frame: Frame, node: PlanNode, operation: object): Task<unknown> {
  const binding = checkedBindingOf(operation, frame.run.sync);
  const runOn = (ctx: RunContext): Task<unknown> =>
    runOperation(new Frame(binding, ctx, frame.run, frame.depth + 1), frame);
  return (node.input ?? node.output) ? runApart(frame, node, runOn) : runOn(frame.ctx);
}

function* runApart(frame: Frame, node: PlanNode, runOn: (ctx: RunContext) => Task<unknown>): Task {
  const { ctx } = frame;
  const { input, output } = node;
  const params = input ? yield* watched('input', frame, node, invoke(frame, input, ctx)) : ctx.params;
  // An `input` that fails the context has refused to start the child.
  if (node.track === 'success' && !ctx.isSuccess) return;
  const child = new RunContext(params, node);
  try {
    yield* runOn(child);
  } finally {
    ctx.lastAt = child.lastAt ?? ctx.lastAt;
  }
  if (output && child.isSuccess) yield* watched('output', frame, node, handOver(frame, node, output, child));
  else adopt(ctx, node, child);
}

function* handOver(frame: Frame, node: PlanNode, output: Reference, child: RunContext): Task {
  applyReturned(frame.ctx, node, yield* invoke(frame, output, child, frame.ctx));
  throwIfStopped(frame);
}
