import type { EngineNext } from '../engine/attempts.js';
import type { Frame } from '../engine/frame.js';
import { settle } from '../engine/invoke.js';
import { attempt, type Task } from '../engine/task.js';
import { fault } from '../errors.js';
import type { Maybe } from '../values.js';
import { explainIfAborted } from './errors.js';
import type { Lock } from './lock.js';
import type { Scope } from './scope.js';
import type { TransactionOptions } from './types.js';

/** A driver as the library's own adapters write it, which may be synchronous. */
export interface Adapter<Handle = unknown> {
  readonly client: unknown;
  readonly options?: readonly string[] | undefined;
  readonly isSqlite?: boolean;
  /** Present for a synchronous client, whose transactions take turns on its one connection. */
  readonly lock?: Lock;
  transaction(work: (handle: Handle) => Maybe<void>, options: object): unknown;
  execute(handle: Handle, sql: string): unknown;
}

/** One use of a transaction wrapper. */
export interface Group {
  readonly adapter: Adapter;
  readonly frame: Frame;
  readonly next: EngineNext;
  readonly options: TransactionOptions;
}

/** Runs the group's steps in a scope, and says whether their writes are to be kept. */
export function* runInside({ adapter, frame, next }: Group, scope: Scope): Task<boolean> {
  const { ctx } = frame;
  const { moves } = ctx;
  try {
    yield* settle(frame, () => scope.enter(adapter.client, next));
  } finally {
    scope.isOpen = false;
    // A savepoint that was not awaited ends first, so that no half of it is committed.
    const { idle } = scope.savepoints;
    if (idle && !frame.run.sync) yield idle;
    else if (idle)
      scope.root.doom = {
        error: fault('ASYNC_STEP', scope.site, 'a nested transaction is still running. Await it under callAsync().'),
      };
  }
  // Around a failure step the track is off from the start, so only a new failure counts.
  return ctx.isSuccess || ctx.moves === moves;
}

export function execute({ adapter, frame }: Group, { handle }: Scope, sql: string): Task<unknown> {
  return settle(frame, () => adapter.execute(handle, sql));
}

/** Runs a statement that fails only if the transaction is no longer sound. */
export function* confirm(group: Group, scope: Scope, sql: string): Task {
  const thrown = yield* attempt(execute(group, scope, sql));
  if (thrown) throw explainIfAborted(scope.site, thrown.error);
}
