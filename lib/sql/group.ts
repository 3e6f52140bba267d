import type { EngineNext } from '../engine/attempts.js';
import type { Frame } from '../engine/frame.js';
import { settle } from '../engine/invoke.js';
import type { Seam } from '../engine/seam.js';
import { attempt, drive, type Task, type Thrown } from '../engine/task.js';
import { fault } from '../errors.js';
import type { Maybe } from '../values.js';
import type { PgPool } from './adapters/pg-connection.js';
import { explainIfAborted } from './errors.js';
import type { Lock } from './lock.js';
import type { Hook, Scope } from './scope.js';
import type { TransactionOptions } from './types.js';

/** A driver as the library's own adapters write it, which may be synchronous. */
export interface Adapter<Handle = unknown> {
  readonly client: unknown;
  readonly options?: readonly string[] | undefined;
  readonly isSqlite?: boolean;
  /** The client, if it is a `pg` pool, where a durable run can commit its checkpoint with the rows. */
  readonly pool?: PgPool;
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
  /** A durable run's own work in the transaction, first and last. */
  readonly afterBegin?: (handle: unknown) => Promise<unknown>;
  readonly beforeCommit?: (handle: unknown, hooks: readonly Hook[]) => Promise<unknown>;
}

/** How one transaction or savepoint ended. It has committed if it has hooks and threw nothing. */
export interface Ending {
  /** Present once it was ready to commit. */
  readonly hooks?: readonly Hook[] | undefined;
  readonly thrown?: Thrown | undefined;
  /** A savepoint is never run again by itself, even where a replay has no transaction around it. */
  readonly isSavepoint?: boolean | undefined;
}

/** The seam of a durable run, which makes one checkpoint of each transaction. */
export interface TransactionSeam extends Seam {
  transaction(group: Group, work: (group: Group) => Maybe<Ending>): Maybe<Ending>;
}

export function* asOneUnit(group: Group, work: (group: Group) => Task<Ending>): Task<Ending> {
  const seam = group.frame.run.seams?.find((each): each is TransactionSeam => 'transaction' in each);
  if (!seam) return yield* work(group);
  return (yield* settle(group.frame, () => seam.transaction(group, (given) => drive(work(given))))) as Ending;
}

/** Runs the group's steps in a scope, and says whether their writes are to be kept. */
export function* runInside({ adapter, frame, next }: Group, scope: Scope): Task<boolean> {
  const { ctx } = frame;
  const { movedAt } = ctx;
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
  return !ctx.hasFailedSince(movedAt);
}

export function execute({ adapter, frame }: Group, { handle }: Scope, sql: string): Task<unknown> {
  return settle(frame, () => adapter.execute(handle, sql));
}

/** Runs a statement that fails only if the transaction is no longer sound. */
export function* confirm(group: Group, scope: Scope, sql: string): Task {
  const thrown = yield* attempt(execute(group, scope, sql));
  if (thrown) throw explainIfAborted(scope.site, thrown.error);
}
