import type { Visit } from '../engine/seam.js';
import type { Thrown } from '../engine/task.js';
import type { TraceOutcome } from '../types/trace.js';
import { isThenable, type Maybe } from '../values.js';

/** Proceeds with a visit, and tells `onEnd` how it went. Stays synchronous if the visit does. */
export function observe(
  { kind, frame: { ctx }, site }: Visit,
  proceed: () => Maybe<unknown>,
  onEnd: (outcome: TraceOutcome, thrown?: Thrown) => void,
): Maybe<unknown> {
  const wasOnTrack = ctx.isSuccess;
  const returned = (value: unknown): unknown => {
    const isCall = site.name === undefined;
    if (kind === 'rollback') onEnd('ran');
    else if (wasOnTrack || isCall) onEnd(ctx.status);
    else onEnd(ctx.isSuccess ? 'recovered' : 'ran');
    return value;
  };
  const threw = (error: unknown): never => {
    onEnd('error', { error });
    throw error;
  };
  let value: unknown;
  try {
    value = proceed();
  } catch (error) {
    threw(error);
  }
  return isThenable(value) ? Promise.resolve(value).then(returned, threw) : returned(value);
}

/** The name to show. A group that an `around` option made is shown as its wrapper. */
export function titleOf({ kind, site }: Visit): string {
  const { wrapperName } = site as { wrapperName?: string };
  return (kind === 'group' ? wrapperName : undefined) ?? site.name ?? site.operation;
}
