// The two interfaces that the transaction rules are written against: one for a client, and one for a database.
import type { MaybePromise } from '../values.js';
import type { Lock } from './lock.js';
import type { Isolation } from './types.js';

/** Every statement of a handle passes its scope's gate when it is sent. */
export interface Gate {
  /** Runs a statement in its turn, or rejects if its scope is over. `sql` is absent if it only reads or writes rows. */
  send<T>(sql: string | undefined, run: () => PromiseLike<T>): Promise<T>;
  /** For a use that cannot wait for its turn, such as a stream. It throws if the scope is over. */
  sendNow(): void;
  throwIfEnded(): void;
  /** Keeps the scope from ending, and a savepoint from starting, until work that the gate cannot see into has settled. */
  waitFor<T>(work: Promise<T>): Promise<T>;
  /** Runs a nested transaction of the client's own, in its turn. */
  nest(nesting: Nesting): Promise<unknown>;
}

/** Begins and ends a client's nested transaction, and calls the user's callback through `inside`. */
export type Nesting = (inside: (work: () => unknown) => unknown) => unknown;

/** What one transaction asks of its client. */
export interface Begin {
  readonly isolation: Isolation | undefined;
  /** The client's own options. */
  readonly options: object;
}

export type Work<Connection> = (connection: Connection) => MaybePromise<void>;

/** A client library. `Connection` is whatever stands for one open transaction in it. */
export interface Adapter<Connection = unknown> {
  /** What `db.client` is outside a transaction. */
  readonly client: unknown;
  /** Adapters with the same key share their transactions, and so must have the same kind of connection. */
  readonly key: object;
  /** The pool beneath the client, where that is known. A client with another key cannot join a transaction on it. */
  readonly pool?: unknown;
  readonly dialect: Dialect;
  /** The names of the client's own options of a transaction. */
  readonly options?: readonly string[] | undefined;
  readonly hasOneConnection?: boolean;
  /** Present where transactions must take turns, and the client would not make them. */
  readonly turns?: Lock | undefined;
  /** The connection of a transaction that the user opened, and that ours are savepoints in. */
  readonly usersConnection?: Connection | undefined;
  /** Whether it never gives a promise, and so works under `call`. */
  readonly isSync?: boolean;
  /** Whether user code, such as a listener, may run between the end of `work` and the end of `transaction`. */
  readonly runsCodeAtCommit?: boolean;

  /** Runs `work` in a transaction. It commits if that ends well, and rolls back if it throws. */
  transaction(work: Work<Connection>, begin: Begin): unknown;
  /** The first thing in a transaction, for a client that cannot set the isolation as it begins. */
  afterBegin?(execute: Execute, isolation: Isolation | undefined): Promise<void>;
  /** Runs one of the library's own statements. */
  execute(connection: Connection, sql: string): unknown;
  /** What `db.client` is in one scope. */
  handleFor(connection: Connection, gate: Gate): unknown;
}

/** From `Adapter.transaction`, where the adapter knows whether the transaction that threw has committed. */
export class KnownOutcome extends Error {
  constructor(
    readonly hasCommitted: boolean,
    readonly error: unknown,
  ) {
    super('The outcome of this transaction is known.');
  }
}

export type Execute = (sql: string) => Promise<unknown>;

/** Asks the server, on another connection, how a COMMIT ended. */
export type Inquiry = (execute: Execute) => Promise<'committed' | 'aborted' | 'in progress' | 'unknown'>;

/** What a dialect may do while it watches a statement. */
export interface Watched {
  readonly sql?: string | undefined;
  readonly execute: Execute;
  /** Notes that the server has ended the transaction. Gives the error that says so. */
  readonly end: (why: 'error' | 'commit' | 'rollback', cause: unknown) => Error;
}

/** A kind of database. */
export interface Dialect {
  readonly defaultIsolation: Isolation;
  /** Whether `isolation` makes no difference. */
  readonly hasOneIsolation?: boolean;
  /** Runs a user's statement, on a database where one can end the transaction and let the next ones autocommit. */
  watch?<T>(run: () => PromiseLike<T>, watched: Watched): PromiseLike<T>;
  /** Looks for an end that `watch` could not see. It is called however the steps ended. */
  afterSteps?(watched: Watched, hasConflict: boolean): Promise<void>;
  /** The last statement before COMMIT. It throws if the transaction is no longer sound. */
  beforeCommit?(execute: Execute, mayWriteLater: boolean): Promise<Inquiry | 'wrote nothing' | undefined>;
  /** Whether an error from COMMIT is the server's refusal, so that nothing was committed. */
  isRefusal(error: unknown): boolean;
}
