import type { Maybe } from '../values.js';

/**
 * A piece of a run. It yields only when it has a promise to wait for, so one piece of code
 * serves `call` and `callAsync`.
 */
export type Task<T = void> = Generator<PromiseLike<unknown>, T, unknown>;

/** What is left of work that began at once: nothing, unless it met a promise. */
export type Rest = Task<unknown> | undefined;

/** An exception in a box, because `undefined` can be thrown too. */
export interface Thrown {
  readonly error: unknown;
}

/** Runs a task: synchronously to its end, or as a promise from its first yield on. */
export function drive<T>(task: Task<T>): Maybe<T> {
  const first = task.next();
  return first.done ? first.value : finish(task, first.value);
}

async function finish<T>(task: Task<T>, pending: PromiseLike<unknown>): Promise<T> {
  for (;;) {
    let value: unknown;
    let thrown: Thrown | undefined;
    try {
      value = await pending;
    } catch (error) {
      thrown = { error };
    }
    const step = thrown ? task.throw(thrown.error) : task.next(value);
    if (step.done) return step.value;
    pending = step.value;
  }
}

/** Runs a task inside another, and gives its exception as a value. */
export function* attempt(task: Task<unknown>): Task<Thrown | undefined> {
  try {
    yield* task;
    return undefined;
  } catch (error) {
    return { error };
  }
}

export function* waitFor(promise: PromiseLike<unknown>): Task<unknown> {
  return yield promise;
}
