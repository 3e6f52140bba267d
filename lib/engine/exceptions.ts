import { settings } from '../config.js';
import type { Context } from '../context.js';
import { OperableError, type Site } from '../errors.js';
import { type Bag, isObject, isThenable } from '../values.js';
import { clock } from './clock.js';
import { type Frame, stopReason } from './frame.js';
import type { RunContext } from './run-context.js';

interface Report {
  readonly error: unknown;
  readonly time: number;
  readonly frameBegan: number;
  readonly site: Site;
}

const reports = new WeakMap<object, Report>();
let lastPrimitive: Report | undefined;

/**
 * Tells the error handlers of an exception from code that began at `since`, and gives the innermost step that threw.
 * If this operation, or one that began inside that code, has reported it since then, it is only on its way up.
 */
export function report(frame: Frame, error: unknown, since: number): Site {
  const { ctx, site, run, began } = frame;
  const earlier = isObject(error) ? reports.get(error) : lastPrimitive;
  const isRecent = earlier && earlier.time > since && Object.is(earlier.error, error);
  if (isRecent && (earlier.frameBegan > since || earlier.frameBegan === began)) return earlier.site;
  noteReported(frame, error, site);
  // The rollbacks' own errors have been reported one by one.
  if (!isEchoOf(stopReason(run), error) && codeOf(error) !== 'ROLLBACK_FAILED') tellHandlers(error, ctx);
  return site;
}

export function noteReported({ began }: Frame, error: unknown, site: Site): void {
  const entry = { error, time: ++clock.now, frameBegan: began, site };
  if (isObject(error)) reports.set(error, entry);
  else lastPrimitive = entry;
}

export function tellHandlers(error: unknown, ctx: RunContext): void {
  for (const handler of settings.errorHandlers) {
    try {
      const returned = handler(error, ctx as unknown as Context);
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

export function codeOf(error: unknown): OperableError['code'] | undefined {
  return error instanceof OperableError ? error.code : undefined;
}

/** Misuse, a failed rollback and an abort end the call, whatever `strict` or a wrapper says. */
export function isFatal({ run }: Frame, error: unknown): boolean {
  const code = codeOf(error);
  return stopReason(run) !== undefined || (code !== undefined && code !== 'FAILED' && code !== 'MISSING_STATE');
}

/** Puts an exception on the failure track, or throws it on. */
export function absorb(frame: Frame, error: unknown, since: number): void {
  frame.site = report(frame, error, since);
  const reason = stopReason(frame.run);
  if (isEchoOf(reason, error)) throw reason?.error;
  if (isFatal(frame, error) || (frame.binding.owner.strict ?? settings.strict)) throw error;
  frame.ctx.move('error', error, [], frame.site);
}

/** Whether an error only says that the run was aborted, as those of `fetch` and Node's timers do. */
function isEchoOf(reason: { error: unknown } | undefined, error: unknown): boolean {
  return reason !== undefined && (error === reason.error || (error as Bag | undefined)?.name === 'AbortError');
}
