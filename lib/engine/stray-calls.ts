import { codeOf, fault, type StepLocation } from '../errors.js';
import type { Calls, Frame } from './frame.js';
import { chooseException, logIfUnheard } from './several-exceptions.js';
import { type Task, type Thrown, wait, whenEnded } from './waiting.js';

export function contextBusy(location: StepLocation, options?: { cause: unknown; errors?: unknown[] }): Error {
  const message =
    'runs overlap on one context, or a call outlived its step. Await each call. To run several at once, use Child.callAsync(params, { parent: ctx }).';
  return fault('CONTEXT_BUSY', location, message, options);
}

/**
 * Ends the calls that a turn made. One that is still running stops after its own step, and undoes itself.
 * Gives what the turn must throw.
 */
export function* endCalls(frame: Frame, thrown: Thrown | undefined): Task<Thrown | undefined> {
  const calls = frame.calls as Calls;
  // What linked calls threw after the step's own exception, the step cannot have seen: Promise.all drops it.
  const seen = calls.exceptions.findIndex(({ error }) => thrown && Object.is(error, thrown.error));
  const unseen = seen < 0 ? [] : calls.exceptions.slice(seen + 1);
  const hasSharedContext = [...calls.open.keys()].some(({ ctx }) => ctx === frame.ctx);
  const hasStrays = calls.open.size > 0;
  if (hasStrays) unseen.push(...(yield* stopStrays(frame, calls, thrown)));
  frame.calls = undefined;
  if (thrown || hasStrays || !frame.ctx.isSuccess)
    for (const error of calls.errors) if (error !== frame.ctx.result && error !== thrown?.error) logIfUnheard(error);
  if (!thrown && !hasStrays) return undefined;

  const [first] = unseen;
  if (first && hasSharedContext) {
    thrown = { error: contextBusy(frame.location, { cause: first.error, errors: thrown && [thrown.error] }) };
    unseen.shift();
  }
  return chooseException(frame, [
    thrown ?? { error: contextBusy(frame.location, first && { cause: first.error }) },
    ...unseen,
  ]);
}

/** Gives the exceptions of their own that they ended with. Under `call` they cannot be waited for. */
function* stopStrays(frame: Frame, calls: Calls, thrown: Thrown | undefined): Task<Thrown[]> {
  const busy = (calls.stopped = contextBusy(frame.location));
  const exceptions: Thrown[] = [];
  const onEnd = (ended: Thrown | undefined): void => {
    if (!ended || ended.error === busy) return;
    const error = ended.error as Error;
    if (thrown && codeOf(error) === 'ROLLBACK_FAILED' && error.cause === busy) error.cause = thrown.error;
    if (frame.run.isSync) logIfUnheard(error);
    else exceptions.push(ended);
  };
  const endings = Array.from(calls.open, ([{ run }, promise]) => {
    run.stopped = busy;
    return whenEnded(() => promise, onEnd);
  });
  if (!frame.run.isSync) for (const ending of endings) yield* wait(ending);
  frame.ctx.frame = frame;
  return exceptions;
}
