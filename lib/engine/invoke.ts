import { asyncStep } from '../definition/check.js';
import type { PlanNode, Reference } from '../definition/plan.js';
import { isThenable } from '../values.js';
import { codeOf, isFatal, reportLost } from './exceptions.js';
import type { Frame } from './frame.js';
import type { Rest, Task } from './task.js';

export function invoke(frame: Frame, reference: Reference, ...args: unknown[]): Task<unknown> {
  return settle(frame, () => frame.binding.apply(reference, args));
}

/** Calls user code, and waits for it if it returns a promise. */
export function* settle(frame: Frame, call: () => unknown): Task<unknown> {
  const returned = call();
  return isThenable(returned) ? yield awaitable(frame, returned) : returned;
}

type Conclusion = (frame: Frame, node: PlanNode, returned: unknown) => void;

/** Hands what user code returned to `conclude`: at once, or after waiting if it is a promise. */
export function whenSettled(frame: Frame, node: PlanNode, returned: unknown, conclude: Conclusion): Rest {
  if (isThenable(returned)) return concludeLater(frame, node, awaitable(frame, returned), conclude);
  conclude(frame, node, returned);
  return undefined;
}

function* concludeLater(frame: Frame, node: PlanNode, promise: PromiseLike<unknown>, conclude: Conclusion): Task {
  conclude(frame, node, yield promise);
}

/** Gives the promise back if this run can wait. Otherwise refuses it, and keeps its rejection handled. */
export function awaitable(frame: Frame, promise: PromiseLike<unknown>): PromiseLike<unknown> {
  if (!frame.run.sync) return promise;
  Promise.resolve(promise).catch((error: unknown) => {
    // The library's own errors, such as that of a late `next`, only repeat the refusal below.
    if (!codeOf(error) || !isFatal(frame, error)) reportLost(error, frame.ctx);
  });
  throw asyncStep(frame.site);
}
