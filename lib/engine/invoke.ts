import { asyncStep } from '../definition/check.js';
import type { Reference } from '../definition/plan.js';
import { isThenable } from '../values.js';
import { codeOf, tellHandlers } from './exceptions.js';
import type { Frame } from './frame.js';
import type { Task } from './task.js';

export function invoke(frame: Frame, reference: Reference, ...args: unknown[]): Task<unknown> {
  return settle(frame, () => frame.binding.apply(reference, args));
}

/** Calls user code, and waits for it if it returns a promise. */
export function* settle(frame: Frame, call: () => unknown): Task<unknown> {
  const returned = call();
  return isThenable(returned) ? yield awaitable(frame, returned) : returned;
}

/** Gives the promise back if this run can wait. Otherwise refuses it, and keeps its rejection handled. */
export function awaitable(frame: Frame, promise: PromiseLike<unknown>): PromiseLike<unknown> {
  if (!frame.run.sync) return promise;
  Promise.resolve(promise).catch((error: unknown) => {
    if (codeOf(error) !== 'ASYNC_STEP') tellHandlers(error, frame.ctx);
  });
  throw asyncStep(frame.site);
}
