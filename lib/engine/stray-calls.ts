import { fault, type StepLocation } from '../errors.js';
import { ignore } from '../values.js';
import type { Frame } from './frame.js';
import { exceptionOf, type Task, type Thrown, whenEnded } from './waiting.js';

export function contextBusy(location: StepLocation, options?: { cause: unknown; errors?: unknown[] }): Error {
  const message = 'two runs overlap on one context. Await each call, or give each its own params.';
  return fault('CONTEXT_BUSY', location, message, options);
}

/**
 * A turn ended while a call that it made was still running. That call stops after its own step, and undoes itself.
 * Gives what the turn must throw.
 */
export function* stopStrayCalls(frame: Frame, thrown: Thrown | undefined): Task<Thrown> {
  const strays = [...(frame.openCalls ?? [])];
  const busy = contextBusy(frame.location);
  let ended: Thrown | undefined;
  for (const [{ run }, promise] of strays) {
    run.stopped = busy;
    if (frame.run.isSync) void whenEnded(() => promise, ignore);
    else ended = yield* exceptionOf(() => promise);
  }
  frame.openCalls = undefined;
  frame.ctx.frame = frame;

  if (!ended || ended.error === busy) return thrown ?? { error: busy };
  return { error: contextBusy(frame.location, { cause: ended.error, errors: thrown && [thrown.error] }) };
}
