import { AsyncLocalStorage } from 'node:async_hooks';
import type { StepLocation } from '../errors.js';
import type { Frame, Thrown } from '../extension.js';
import { ended } from './errors.js';
import { Lock } from './lock.js';
import type { Isolation } from './types.js';

export type Hook = () => unknown;

// One for the whole module: on Node 20, each instance slows every promise in the process.
const ambient = new AsyncLocalStorage<ReadonlyMap<unknown, Scope>>();

/** One transaction or savepoint. */
export class Scope {
  readonly root: Scope;
  readonly location: StepLocation;
  readonly hooks: Hook[] = [];
  /** Sibling savepoints take turns, because rolling back to one also undoes all that came after it. */
  readonly savepoints = new Lock();
  /** The savepoint that is open directly inside this scope. */
  child: Scope | undefined;
  /** Whether an outer scope used the connection while this savepoint was open. */
  isShared = false;
  isOpen = true;
  /** On the root: why the transaction may no longer commit. */
  doom: Thrown | undefined;
  /** On the root: counts savepoints, to name them. */
  savepointCount = 0;

  constructor(
    readonly frame: Frame,
    readonly handle: unknown,
    readonly isolation: Isolation | undefined,
    parent?: Scope,
  ) {
    this.root = parent?.root ?? this;
    this.location = frame.location;
  }

  /** The handle, for work that belongs to this scope. */
  use(): unknown {
    for (let inner = this.child; inner; inner = inner.child) inner.isShared = true;
    return this.handle;
  }

  /** Makes this the running scope of a client, for `work` and all that it starts. */
  enter<T>(client: unknown, work: () => T): T {
    return ambient.run(new Map(ambient.getStore()).set(client, this), work);
  }
}

/** The running scope of a client, if there is one. Work that has outlived its scope is refused. */
export function currentScope(client: unknown): Scope | undefined {
  const scope = ambient.getStore()?.get(client);
  if (scope && !scope.isOpen) throw ended(scope.location);
  return scope;
}

/** For work that has a life of its own, and must not join the transaction of whoever started it. */
export function outsideTransactions<T>(work: () => T): T {
  return ambient.getStore() ? ambient.run(new Map(), work) : work();
}
