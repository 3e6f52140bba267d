import { clock } from '../engine/clock.js';
import type { RunContext } from '../engine/run-context.js';
import type { Thrown } from '../engine/task.js';
import { fault, type Site } from '../errors.js';
import { type Bag, isObject } from '../values.js';
import { decode, encode } from './codec.js';
import type { Changes, Stored, StoredTrack } from './format.js';

/** A site as it is stored: the engine's own also holds functions. */
export function plainSite({ operation, name }: Site): Site {
  return { operation, name };
}

function trackOf({ status, tags, failedAt }: RunContext): StoredTrack {
  return { status, tags, failedAt: failedAt && plainSite(failedAt) };
}

interface Loan {
  /** Why a value that was already in the context could not be copied. It is lent as it is. */
  readonly unstorable: Thrown | undefined;
  /** Puts the originals back, and gives what changed. */
  takeBack(): { changes: Changes; unstorable: Thrown | undefined };
}

/**
 * Puts copies of its data in a context, for one call of user code.
 * So a run changes only through `applyChanges`, as its replay will.
 */
export function lendCopies(ctx: RunContext, site: Site): Loan {
  const { params, state, result, lastAt } = ctx;
  const [track, originals] = [ctx.saveTrack(), { ...state }];
  const before = new Map<string, string>();
  const uncopied = new Map<string, Thrown>();
  const copy = (value: unknown, path: string): unknown => {
    try {
      const stored = encode(value, path, site);
      before.set(path, JSON.stringify(stored));
      return isObject(value) ? decode(stored) : value;
    } catch (error) {
      uncopied.set(path, { error });
      return value;
    }
  };
  const copies = Object.keys(state).map((key): [string, unknown] => [key, copy(state[key], `state.${key}`)]);
  const [paramsCopy, resultCopy] = [copy(params, 'params'), copy(result, 'result')];
  Object.assign(state, Object.fromEntries(copies));
  ctx.useParams(paramsCopy as object);
  ctx.restoreTrack({ ...track, result: resultCopy });

  const takeBack: Loan['takeBack'] = () => {
    const changes: Changes = {};
    let unstorable: Thrown | undefined;
    const ifChanged = (value: unknown, path: string, keep: (stored: Stored) => void): void => {
      try {
        const stored = encode(value, path, site);
        if (JSON.stringify(stored) !== before.get(path)) keep(stored);
      } catch (error) {
        if (!uncopied.has(path)) unstorable ??= { error };
      }
    };
    for (const key of Object.keys(state)) {
      ifChanged(
        state[key],
        `state.${key}`,
        (stored) => ((changes.set ??= Object.create(null) as Record<string, Stored>)[key] = stored),
      );
    }
    if (Object.getOwnPropertySymbols(state).some((key) => !Object.hasOwn(originals, key))) {
      const message = 'the state has a symbol for a key, which a checkpoint cannot keep. Use a string.';
      unstorable ??= { error: fault('NOT_DURABLE', site, message) };
    }
    for (const key of Object.keys(originals)) if (!(key in state)) (changes.deleted ??= []).push(key);
    ifChanged(ctx.params, 'params', (stored) => (changes.params = stored));
    ifChanged(ctx.result, 'result', (stored) => (changes.result = stored));
    if (ctx.movedAt !== track.movedAt) changes.track = trackOf(ctx);
    if (ctx.lastAt && ctx.lastAt !== lastAt) changes.lastAt = plainSite(ctx.lastAt);

    for (const key of Reflect.ownKeys(state)) Reflect.deleteProperty(state, key);
    Object.assign(state, originals);
    ctx.useParams(params);
    ctx.restoreTrack(track);
    return { changes, unstorable };
  };
  return { unstorable: [...uncopied.values()][0], takeBack };
}

export function applyChanges(ctx: RunContext, { set, deleted, params, result, track, lastAt }: Changes): void {
  for (const key of deleted ?? []) Reflect.deleteProperty(ctx.state, key);
  Object.assign(ctx.state, decode(set ?? {}) as Bag);
  if (params !== undefined) ctx.useParams(decode(params) as object);
  const now = ctx.saveTrack();
  ctx.restoreTrack({
    ...now,
    ...(track && { ...track, failedAt: track.failedAt, movedAt: ++clock.now }),
    ...(result !== undefined && { result: decode(result) }),
  });
  ctx.lastAt = lastAt ?? ctx.lastAt;
}

/** A whole context, as the changes that make it from an empty one. */
export function describeContext(ctx: RunContext, site: Site): Changes {
  return {
    set: encode(ctx.state, 'state', site) as Record<string, Stored>,
    params: encode(ctx.params, 'params', site),
    result: encode(ctx.result, 'result', site),
    track: trackOf(ctx),
    ...(ctx.lastAt && { lastAt: plainSite(ctx.lastAt) }),
  };
}
