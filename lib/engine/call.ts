import { checkedBindingOf, checkNode } from '../definition/check.js';
import type { Method } from '../definition/declaration.js';
import { isOperation } from '../definition/members.js';
import { type Body, wrap } from '../definition/plan.js';
import { fault } from '../errors.js';
import { traceInto } from '../inspect/trace.js';
import { BOOLEAN, checkOptions, type Rule, WRAPPERS } from '../options.js';
import { isObject, type Maybe } from '../values.js';
import { warmUp } from './compile.js';
import { Frame, type Run } from './frame.js';
import { runOperation } from './operation.js';
import { contextBusy, guardStart } from './overlap.js';
import { runBody } from './railway.js';
import { RunContext } from './run-context.js';
import { everywhere, watched } from './seam.js';
import { drive, type Task } from './task.js';

interface Options {
  readonly signal?: AbortSignal;
  readonly around?: Method | readonly Method[];
  readonly trace?: boolean;
}

const OPTIONS: Record<string, Rule> = {
  signal: ['an AbortSignal', (value) => isObject(value) && 'aborted' in value],
  around: WRAPPERS,
  trace: BOOLEAN,
};

/** Starts a run. Under `sync` it gives the context; otherwise the context or a promise of it. */
export function start(operation: unknown, sync: boolean, input: unknown, options?: Options): Maybe<RunContext> {
  if (!isOperation(operation)) {
    const message = 'it was detached from its operation. Write (params) => Op.call(params).';
    throw fault('INVALID_CALL', { operation: sync ? 'call()' : 'callAsync()' }, message);
  }
  const binding = checkedBindingOf(operation as object, sync);
  if (options === undefined && !everywhere.seams && !(input instanceof RunContext)) warmUp(binding, sync);
  const { plan } = binding;
  let body: Body = plan;
  if (options !== undefined) {
    checkOptions(options, OPTIONS, 'INVALID_CALL', plan);
    const group = wrap(binding.owner, options.around, plan, {
      operation: plan.operation,
      name: 'around',
      track: 'both',
    });
    if (group) {
      checkNode(binding, group, sync);
      body = { nodes: [group] };
    }
  }

  const ctx = input instanceof RunContext ? input : new RunContext(input, plan);
  const parent = ctx.frame;
  if (parent?.run.justStarted) throw contextBusy(plan);
  const seams = parent ? parent.run.seams : everywhere.seams;
  // An abort must not stop what a rollback calls.
  const outer = parent?.isRollback ? undefined : parent?.run;
  const run: Run = {
    sync,
    signal: either(options?.signal, outer?.signal),
    seams: options?.trace ? [traceInto(ctx), ...(seams ?? [])] : seams,
    parent: outer,
  };
  const frame = new Frame(binding, ctx, run, (parent?.depth ?? 0) + 1);
  const whole = watched('operation', frame, plan, runOperation(frame, parent, runBody(frame, body)));
  const task = parent ? within(parent, run, whole) : whole;
  return ctx === input && !sync ? guardStart(run, () => drive(task)) : drive(task);
}

/** An operation that a rollback calls starts on the success track, or it would do nothing, and must end on it. */
function* within(parent: Frame, run: Run, task: Task<RunContext>): Task<RunContext> {
  const { ctx, isRollback } = parent;
  parent.nested = run;
  try {
    if (isRollback) ctx.succeed(ctx.result);
    yield* task;
    if (isRollback) ctx.unwrap();
    return ctx;
  } finally {
    if (parent.nested === run) parent.nested = undefined;
  }
}

function either(own: AbortSignal | undefined, inherited: AbortSignal | undefined): AbortSignal | undefined {
  return own && inherited && own !== inherited ? AbortSignal.any([own, inherited]) : (own ?? inherited);
}
