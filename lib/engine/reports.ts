// The error handlers hear of each exception once, where it was thrown, however many frames it then passes.
import { settings } from '../config.js';
import { sharedByCopies, versionedSymbol } from '../copies.js';
import { codeOf, type StepLocation } from '../errors.js';
import { type Dictionary, isObject, isThenable } from '../values.js';
import type { RunContext } from './context.js';
import { type Frame, stopReason } from './frame.js';
import type { Thrown } from './waiting.js';

/** An exception that ended an outermost call. */
interface Escaped {
  readonly error: unknown;
  readonly location: StepLocation;
  readonly callNumber: number;
}

/**
 * A frame hands its exception to its parent. A call such as `() => Other.call(params)` has none, and nothing but
 * order shows that a step made it. So calls are numbered, and a turn notes the last number before it.
 */
export const calls = sharedByCopies(versionedSymbol('calls'), {
  lastNumber: 0,
  escapedObjects: new WeakMap<object, Escaped>(),
  lastEscapedPrimitive: undefined as Escaped | undefined,
});

export function nextCallNumber(): number {
  return ++calls.lastNumber;
}

/** From here on, an exception is a new one, unless it comes up from something that this turn runs. */
export function resetReports(frame: Frame): void {
  frame.reported = frame.culprit = undefined;
  frame.lastCallBefore = calls.lastNumber;
}

/** Tells the error handlers of an exception, unless it is only on its way up. Gives the step that threw it. */
export function report(frame: Frame, error: unknown): StepLocation {
  const known = frame.reported?.get(error) ?? escapedInThisTurn(frame, error);
  if (known) return known;
  markReported(frame, error, frame.location);
  // The rollbacks' own errors have been reported one by one.
  if (!isEchoOf(stopReason(frame), error) && codeOf(error) !== 'ROLLBACK_FAILED') tellHandlers(error, frame.ctx);
  return frame.location;
}

export function markReported(frame: Frame, error: unknown, location: StepLocation): void {
  (frame.reported ??= new Map()).set(error, location);
}

/** Lets whoever started a frame know of the exception that it ends with, be that thrown or on the failure track. */
export function passReportUp(frame: Frame): void {
  if (frame.thrown === undefined && !frame.ctx.isError) return;
  const { thrown, ctx, location, parent, run } = frame;
  const escaped = {
    error: thrown ? thrown.error : ctx.result,
    location: (!thrown && ctx.failedAt) || location,
    callNumber: run.number,
  };
  if (parent) markReported(parent, escaped.error, escaped.location);
  else if (isObject(escaped.error)) calls.escapedObjects.set(escaped.error, escaped);
  else calls.lastEscapedPrimitive = escaped;
}

function escapedInThisTurn(frame: Frame, error: unknown): StepLocation | undefined {
  const escaped = isObject(error) ? calls.escapedObjects.get(error) : calls.lastEscapedPrimitive;
  const isFromThisTurn = escaped && escaped.callNumber > frame.lastCallBefore && Object.is(escaped.error, error);
  return isFromThisTurn ? escaped.location : undefined;
}

/** Whether an error only says that the run was aborted, as those of `fetch` and Node's timers do. */
export function isEchoOf(reason: Thrown | undefined, error: unknown): boolean {
  return reason !== undefined && (error === reason.error || (error as Dictionary | undefined)?.name === 'AbortError');
}

export function tellHandlers(error: unknown, ctx: RunContext): void {
  for (const handler of settings.errorHandlers) {
    try {
      // The engine's class is what stands behind the public type.
      const returned = handler(error, ctx as never);
      if (isThenable(returned)) returned.then(undefined, logHandlerError);
    } catch (handlerError) {
      logHandlerError(handlerError);
    }
  }
}

/** For an error that has no caller left to reach. */
export function reportLost(error: unknown, ctx: RunContext): void {
  if (settings.errorHandlers.length > 0) tellHandlers(error, ctx);
  else console.error(error);
}

function logHandlerError(error: unknown): void {
  console.error('An error handler threw:', error);
}
