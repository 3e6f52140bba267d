import type { RunContext, Track } from '../engine/context.js';
import type { Frame } from '../engine/frame.js';

/** A shallow copy. Two lists are much cheaper to make than an object is. */
export interface StateCopy {
  readonly keys: readonly string[];
  readonly values: readonly unknown[];
}

/** How things stood when an attempt began. */
export interface Snapshot {
  readonly undoableCount: number;
  readonly halted: boolean;
  readonly track: Track;
  readonly params: object;
  readonly state: StateCopy;
}

export function copyState({ state }: RunContext): StateCopy {
  return { keys: Object.keys(state), values: Object.values(state) };
}

function entriesOf({ keys, values }: StateCopy): [string, unknown][] {
  return keys.map((key, index) => [key, values[index]]);
}

export function takeSnapshot({ ctx, undoableCount, halted }: Frame): Snapshot {
  return { undoableCount, halted, track: ctx.trackState, params: ctx.params, state: copyState(ctx) };
}

/** Puts back all that an attempt changed. What its wrapper has stored since `stateAfter` is kept. */
export function restore(frame: Frame, before: Snapshot, stateAfter: StateCopy): void {
  const { ctx } = frame;
  const { state } = ctx;
  const after = new Map(entriesOf(stateAfter));
  const storedSince = Object.entries(state).filter(([key, value]) => !Object.is(value, after.get(key)));
  const wanted = new Map([...entriesOf(before.state), ...storedSince]);
  for (const key in state) if (!wanted.has(key)) delete state[key];
  for (const [key, value] of wanted) state[key] = value;

  ctx.restoreTrack(before.track);
  ctx.useParams(before.params);
  frame.halted = before.halted;
  frame.culprit = undefined;
}
