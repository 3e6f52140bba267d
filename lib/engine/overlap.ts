import { fault, type Site } from '../errors.js';
import { ignore, isThenable, type Maybe } from '../values.js';
import type { Frame, Run } from './frame.js';
import { attempt, type Task, type Thrown, waitFor } from './task.js';

export function contextBusy(site: Site, options?: { cause: unknown }): Error {
  const message = 'two runs overlap on one context. Await each call, or give each its own params.';
  return fault('CONTEXT_BUSY', site, message, options);
}

/**
 * A step may call an operation on its own context at any time, so a call on a busy context counts as nested.
 * The exception is one made before the caller of `callAsync` has given way: no waiting step can have made that.
 */
export function guardStart<T>(run: Run, start: () => Maybe<T>): Maybe<T> {
  // Queued first, so that it runs before anything that the run's own steps wait for.
  void Promise.resolve().then(() => (run.justStarted = false));
  const result = start();
  run.justStarted = true;
  if (isThenable(result)) run.done = result;
  return result;
}

/** A step ended while a call that it made was still running. That call stops after its own step, and undoes itself. */
export function* endStrayCall(frame: Frame, thrown: Thrown | undefined): Task<Thrown> {
  const stray = frame.nested as Run;
  const busy = contextBusy(frame.site);
  let ended: Thrown | undefined;
  stray.stopped = busy;
  if (frame.run.sync) stray.done?.catch(ignore);
  else ended = yield* attempt(waitFor(stray.done as Promise<unknown>));
  frame.nested = undefined;
  frame.ctx.frame = frame;

  if (!ended || ended.error === busy) return thrown ?? { error: busy };
  return {
    error: Object.assign(contextBusy(frame.site, { cause: ended.error }), thrown && { errors: [thrown.error] }),
  };
}
