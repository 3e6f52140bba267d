import type { Activity } from '../engine/observer.js';
import { rethrow, type Thrown, whenEnded } from '../engine/waiting.js';
import type { TraceOutcome } from '../types/trace.js';

/** Proceeds with an activity, and tells `onEnd` how it went. Stays synchronous if the activity does. */
export function proceedAndJudge(
  { kind, frame: { ctx }, location }: Activity,
  proceed: () => unknown,
  onEnd: (outcome: TraceOutcome, thrown?: Thrown) => void,
): unknown {
  const wasOnTrack = ctx.isSuccess;
  const isCall = location.name === undefined;
  return whenEnded(proceed, (thrown, value) => {
    if (thrown) onEnd('error', thrown);
    else if (kind === 'rollback') onEnd('ran');
    else if (wasOnTrack || isCall) onEnd(ctx.status);
    else onEnd(ctx.isSuccess ? 'recovered' : 'ran');
    rethrow(thrown);
    return value;
  });
}

/** The name to show. A group that an `around` option made is shown as its wrapper. */
export function titleOf({ kind, location }: Activity): string {
  const { wrapperName } = location as { wrapperName?: string };
  return (kind === 'group' ? wrapperName : undefined) ?? location.name ?? location.operation;
}
