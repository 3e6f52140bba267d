import type { Binding } from '../definition/binding.js';
import { epoch } from '../definition/definition.js';
import { isOperation } from '../definition/members.js';
import type { PlanNode } from '../definition/plan.js';
import { clock } from './clock.js';
import { absorb } from './exceptions.js';
import { Frame, type Run } from './frame.js';
import { awaitable } from './invoke.js';
import { runOperation } from './operation.js';
import { endStrayCall } from './overlap.js';
import { runBody } from './railway.js';
import { ALREADY_COPIED, RunContext } from './run-context.js';
import { everywhere } from './seam.js';
import { concludeStep, dataOf } from './step.js';
import { drive, type Task, type Thrown } from './task.js';

/** A whole call as one function. It gives `undefined` for a call that is the engine's to make. */
type Compiled = (receiver: unknown, input: unknown) => unknown;

/** A hot class or instance. The keys are strings, because V8 looks those up while it optimises the caller. */
export type Hot = Partial<Record<'~call' | '~callAsync', Compiled>>;

/** Compiling costs about as much as this many calls on the engine. */
const HOT = 200;
/** V8 does not optimise a much longer function. */
const MAX_STEPS = 100;

let canCompile = true;
let compiled = 0;

/** Counts a call, and gives a plain linear plan a function of its own once it has proved hot. */
export function warmUp(binding: Binding, sync: boolean): void {
  if (++binding.calls[sync ? 0 : 1] !== HOT || !canCompile) return;
  const { nodes, validation } = binding.plan;
  const isPlain = (node: PlanNode): boolean =>
    node.track === 'failure' ||
    !(node.body || node.condition || node.fastForward || isOperation(binding.resolve(node.target)));
  if (validation || nodes.length > MAX_STEPS || !nodes.every(isPlain)) return;
  const receiver = binding.receiver ?? binding.owner;
  try {
    Reflect.defineProperty(receiver, sync ? '~call' : '~callAsync', {
      value: compile(binding, receiver, sync),
      configurable: true,
    });
  } catch {
    // A content security policy, or --disallow-code-generation-from-strings. The engine does the same work.
    canCompile = false;
  }
}

/**
 * Writes the success track as one straight line, which a run leaves for the engine as soon as anything else happens.
 * The source holds only fixed text and numbers: steps and their names reach it as values.
 */
function compile(binding: Binding, receiver: object, sync: boolean): Compiled {
  const run: Run = { sync, signal: undefined, seams: undefined, parent: undefined };
  const given = {
    binding,
    receiver,
    run,
    clock,
    epoch,
    everywhere,
    ALREADY_COPIED,
    RunContext,
    Frame,
    awaitable,
    concludeStep,
    dataOf,
    leaveLine,
  };

  const turns = binding.plan.nodes.map((node, at) => {
    const { target, kind, track, rollback } = node;
    if (track === 'failure') return '';
    const isMember = target.member !== undefined;
    Object.assign(given, {
      [`node${at}`]: node,
      [`self${at}`]: binding.holderOf(target),
      [`step${at}`]: target.member ?? target.value,
    });
    return `at = ${at}; since = clock.now; frame.site = ctx.lastAt = node${at};
value = ${isMember ? `self${at}[step${at}](` : `step${at}.call(self${at}, `}${kind === 'flow' ? 'dataOf(ctx), ' : ''}ctx);
if (typeof value?.then === 'function') ${sync ? 'awaitable(frame, value)' : 'value = await value'};
if (value !== ctx${kind === 'flow' ? '' : ' && value !== undefined'}) concludeStep(frame, node${at}, value);
${rollback ? `frame.rememberIfDone(node${at});` : ''}
if (ctx.status !== 'success' || frame.halted || frame.nested) break line;`;
  });

  // The number keeps V8 from sharing one function, and what it has learnt, between plans of the same form.
  const source = `'use strict'; // ${++compiled}
const { ${Object.keys(given).join()} } = given;
${sync ? '' : 'async '}function steps(ctx, frame) { let at, since, value, thrown;
line: try { ${turns.join('\n')}
ctx.frame = undefined; return ctx; } catch (error) { thrown = { error }; }
return leaveLine(frame, at, thrown, since); }
return (self, input) => {
if (self !== receiver || epoch.current !== ${binding.epoch} || everywhere.seams) return;
const isPlain = input && input.then === undefined && Object.getPrototypeOf(input) === Object.prototype;
if (!isPlain && input instanceof RunContext) return;
const ctx = isPlain ? new RunContext({ ...input }, ALREADY_COPIED) : new RunContext(input, binding.plan);
return steps(ctx, ctx.frame = new Frame(binding, ctx, run, 1)); };`;
  // eslint-disable-next-line @typescript-eslint/no-implied-eval, @typescript-eslint/no-unsafe-call
  return new Function('given', source)(given) as Compiled;
}

function leaveLine(frame: Frame, at: number, thrown: Thrown | undefined, since: number): unknown {
  const { ctx } = frame;
  if (frame.nested) return drive(endStrayFirst(frame, at, thrown, since));
  ctx.frame = undefined;
  const isOver = !thrown && !frame.finished && at > frame.binding.plan.lastFailureStep;
  return isOver ? ctx : drive(runOperation(frame, undefined, remainingSteps(frame, at, thrown, since)));
}

function* endStrayFirst(frame: Frame, at: number, thrown: Thrown | undefined, since: number): Task<unknown> {
  return leaveLine(frame, at, yield* endStrayCall(frame, thrown), since);
}

/** Lets the engine end the turn of step `at`, and run the steps after it. */
function* remainingSteps(frame: Frame, at: number, thrown: Thrown | undefined, since: number): Task {
  if (thrown) absorb(frame, thrown.error, since);
  yield* runBody(frame, { nodes: frame.binding.plan.nodes.slice(at + 1) });
}
