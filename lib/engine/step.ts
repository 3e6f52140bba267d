import { settings } from '../config.js';
import type { PlanNode } from '../definition/plan.js';
import { fault, type Site } from '../errors.js';
import { err, ok, type Outcome } from '../outcome.js';
import { type Callable, describe, isPlain, kindOf } from '../values.js';
import type { Frame } from './frame.js';
import { whenSettled } from './invoke.js';
import type { RunContext } from './run-context.js';
import type { Rest } from './task.js';

/** Calls a function step or a data step, and applies what it returns. */
export function runStep(frame: Frame, node: PlanNode, target: unknown): Rest {
  const { ctx } = frame;
  const self = frame.binding.holderOf(node.target);
  const step = target as Callable;
  ctx.lastAt = node;
  return whenSettled(
    frame,
    node,
    node.kind === 'flow' ? step.call(self, dataOf(ctx), ctx) : step.call(self, ctx),
    concludeStep,
  );
}

export function dataOf({ params, state }: RunContext): object {
  // Node 20 is several times slower at adding keys to a literal that begins with a spread.
  return { __proto__: Object.prototype, ...params, ...state };
}

export function concludeStep(frame: Frame, node: PlanNode, returned: unknown): void {
  const { ctx } = frame;
  if (!applyReturned(ctx, node, returned) && node.kind === 'flow')
    applyOutcome(ctx, wrapBareValue(frame, node, returned));
}

/** An outcome sets the track, and another context is adopted. Gives `false` for all else. */
export function applyReturned(ctx: RunContext, node: PlanNode, returned: unknown): boolean {
  const kind = kindOf(returned);
  if (kind === 'outcome') applyOutcome(ctx, returned as Outcome);
  else if (kind === 'context') adopt(ctx, node, returned as RunContext);
  else return false;
  return true;
}

function applyOutcome(ctx: RunContext, { status, value, tags }: Outcome): void {
  if (status === 'success' && isPlain(value)) Object.assign(ctx.state, value);
  ctx.move(status, value, tags);
}

/** Only a step on the success track adopts, so that notifying someone cannot turn a failure into a success. */
export function adopt(ctx: RunContext, node: PlanNode, child: RunContext): void {
  if (child === ctx || (node.body && child.isSuccess)) return;
  if (node.track === 'failure' || !ctx.isSuccess) {
    // The track stays as it is, but a transaction around the child must see that it failed.
    if (!child.isSuccess && !ctx.isSuccess) ctx.move(ctx.status, ctx.result, []);
    return;
  }
  ctx.lastAt = child.lastAt ?? ctx.lastAt;
  if (child.isSuccess) applyOutcome(ctx, ok(child.result, ...child.tags));
  else ctx.move(child.status, child.result, child.tags, child.failedAt);
}

/** For code that cannot set the track. If it returns `err()` or a failed context, its work was not done. */
export function throwIfFailure(site: Site, returned: unknown): void {
  if (kindOf(returned) === 'context') (returned as RunContext).unwrap();
  if (kindOf(returned) === 'outcome' && (returned as Outcome).status === 'failure') {
    throw fault('FAILED', site, 'it returned err(), whose value is the cause of this error.', {
      cause: (returned as Outcome).value,
    });
  }
}

function wrapBareValue({ binding: { owner } }: Frame, node: PlanNode, value: unknown): Outcome {
  const setting = value ? 'wrapTruthy' : 'wrapFalsy';
  if (owner[setting] ?? settings[setting]) return value ? ok(value, 'truthy') : err(value, 'falsy');
  const message = `a data step must return ok(), err() or a Context, not ${describe(value)}. Or turn on ${setting}.`;
  throw fault('INVALID_OUTCOME', node, message);
}
