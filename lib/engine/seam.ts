import type { PlanNode } from '../definition/plan.js';
import type { Site } from '../errors.js';
import type { SkipReason } from '../types/trace.js';
import { isThenable, type Maybe } from '../values.js';
import type { Frame } from './frame.js';
import { drive, type Rest, type Task } from './task.js';

/** One piece of a run. The first three kinds hold other pieces, and the rest are one call of user code. */
export interface Visit {
  readonly kind: 'operation' | 'group' | 'attempt' | 'step' | 'condition' | 'accepts' | 'input' | 'output' | 'rollback';
  readonly frame: Frame;
  /** The plan itself for a call, and a {@link PlanNode} for all else. */
  readonly site: Site;
}

/** The one place where tracing, spans and checkpoints attach to the engine. */
export interface Seam {
  /** Must stay synchronous when `proceed` is, unless the run is known to be async. */
  around(visit: Visit, proceed: () => Maybe<unknown>): Maybe<unknown>;
  skipped?(node: PlanNode, reason: SkipReason): void;
}

/** The seams of every run in the process. Absent when there are none. */
export const everywhere: { seams: readonly Seam[] | undefined } = { seams: undefined };

export function watched<T>(kind: Visit['kind'], frame: Frame, site: Site, task: Task<T>): Task<T> {
  const { seams } = frame.run;
  return seams ? through(seams, { kind, frame, site }, task) : task;
}

/** As {@link watched}, for work that is done at once if it can be. A task would cost more than a small step does. */
export function watchedNow<A>(
  kind: Visit['kind'],
  frame: Frame,
  node: PlanNode,
  work: (frame: Frame, node: PlanNode, argument: A) => Rest,
  argument: A,
): Rest {
  return frame.run.seams
    ? watched(kind, frame, node, asTask(work, frame, node, argument))
    : work(frame, node, argument);
}

function* asTask<Args extends unknown[]>(work: (...args: Args) => Rest, ...args: Args): Task {
  yield* work(...args) ?? [];
}

function* through<T>(seams: readonly Seam[], visit: Visit, task: Task<T>): Task<T> {
  const enter = (index: number): Maybe<unknown> => {
    const seam = seams[index];
    return seam ? seam.around(visit, () => enter(index + 1)) : drive(task);
  };
  const value = enter(0);
  return (isThenable(value) ? yield value : value) as T;
}

export function skip({ run }: Frame, node: PlanNode, reason: SkipReason): void {
  run.seams?.forEach((seam) => seam.skipped?.(node, reason));
}
