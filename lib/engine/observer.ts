import { sharedByCopies, versionedSymbol } from '../copies.js';
import type { StepLocation } from '../errors.js';
import type { SkipReason } from '../types/trace.js';
import type { MaybePromise } from '../values.js';
import type { Frame } from './frame.js';
import { type PlanNode, SKIPPED } from './plan.js';
import { rethrow, whenEnded } from './waiting.js';

/** Pieces of a run that hold other pieces. */
type ContainerKind = 'operation' | 'group' | 'attempt' | 'each' | 'item' | 'branch';
/** Pieces that are one call of user code. `items` is that of the function in an `each` option. */
type CallKind = 'step' | 'condition' | 'accepts' | 'input' | 'output' | 'items' | 'catch' | 'rollback';

/** One piece of a run. */
export interface Activity {
  readonly kind: ContainerKind | CallKind;
  readonly frame: Frame;
  /** The plan itself for a call, and a {@link PlanNode} for all else. */
  readonly location: StepLocation;
  readonly parent: Activity | undefined;
}

/** How tracing, spans and checkpoints attach to the engine. A run that has no observer pays nothing for them. */
export interface Observer {
  /** Must stay synchronous when `proceed` is, unless the run is known to be async. */
  around(activity: Activity, proceed: () => unknown): unknown;
  skipped?(frame: Frame, node: PlanNode, reason: SkipReason, item?: number): void;
  /** The last turn of a frame is over, and nothing has been undone yet. */
  bodyEnded?(frame: Frame): void;
}

export const everyRun = sharedByCopies(versionedSymbol('observers'), {
  /** Those of every run in the process. Absent when there are none. */
  observers: undefined as readonly Observer[] | undefined,
  /** Gives one more, for a run that starts in the present async context. */
  inAsyncContext: undefined as (() => Observer | undefined) | undefined,
});

/** Does `work` inside the frame's observers, if it has any. */
export function observed<T>(
  kind: Activity['kind'],
  frame: Frame,
  location: StepLocation,
  work: (frame: Frame) => MaybePromise<T>,
): MaybePromise<T> {
  if (frame.observers === undefined) return work(frame);
  return through(frame.observers, { kind, frame, location, parent: frame.activity }, work);
}

function through<T>(
  observers: readonly Observer[],
  activity: Activity,
  work: (frame: Frame) => MaybePromise<T>,
): MaybePromise<T> {
  const enter = (index: number): unknown => {
    const observer = observers[index];
    return observer ? observer.around(activity, () => enter(index + 1)) : work(activity.frame);
  };
  activity.frame.activity = activity;
  return whenEnded(
    () => enter(0),
    (thrown, value) => {
      activity.frame.activity = activity.parent;
      rethrow(thrown);
      return value as T;
    },
  );
}

export function skip(frame: Frame, node: PlanNode, reason: SkipReason, item?: number): typeof SKIPPED {
  frame.observers?.forEach((observer) => observer.skipped?.(frame, node, reason, item));
  return SKIPPED;
}
