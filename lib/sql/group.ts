import { fault } from '../errors.js';
import {
  awaitable,
  exceptionOf,
  type Frame,
  type GroupNext,
  type Observer,
  runTask,
  type Task,
  type Thrown,
  wait,
} from '../extension.js';
import type { MaybePromise } from '../values.js';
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
  transaction(work: (handle: Handle) => MaybePromise<void>, options: object): unknown;
  execute(handle: Handle, sql: string): unknown;
}

/** One use of a transaction wrapper. */
export interface Group {
  readonly adapter: Adapter;
  readonly frame: Frame;
  readonly next: GroupNext;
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

/** The observer of a durable run, which makes one checkpoint of each transaction. */
export interface TransactionObserver extends Observer {
  transaction(group: Group, work: (group: Group) => MaybePromise<Ending>): MaybePromise<Ending>;
}

export function* asOneUnit(group: Group, work: (group: Group) => Task<Ending>): Task<Ending> {
  const observer = group.frame.observers?.find((each): each is TransactionObserver => 'transaction' in each);
  if (!observer) return yield* work(group);
  return yield* wait(observer.transaction(group, (given) => runTask(work(given))));
}

/** Runs the group's steps in a scope, and says whether their writes are to be kept. */
export function* runInside({ adapter, frame, next }: Group, scope: Scope): Task<boolean> {
  const { ctx } = frame;
  const track = ctx.trackState;
  try {
    yield* wait(awaitable(frame, scope.enter(adapter.client, next)));
  } finally {
    scope.isOpen = false;
    // A savepoint that was not awaited ends first, so that no half of it is committed.
    const { idle } = scope.savepoints;
    if (idle && !frame.run.isSync) yield idle;
    else if (idle)
      scope.root.doom = {
        error: fault(
          'ASYNC_STEP',
          scope.location,
          'a nested transaction is still running. Await it under callAsync().',
        ),
      };
  }
  return !ctx.hasFailedSince(track);
}

export function execute({ adapter, frame }: Group, { handle }: Scope, sql: string): Task<unknown> {
  return wait(awaitable(frame, adapter.execute(handle, sql)));
}

/** Runs a statement that fails only if the transaction is no longer sound. */
export function* confirm(group: Group, scope: Scope, sql: string): Task {
  const thrown = yield* exceptionOf(() => runTask(execute(group, scope, sql)));
  if (thrown) throw explainIfAborted(scope.location, thrown.error);
}
