// All that a durable run stores, each as one JSON string. Stored runs outlive releases: a change to these
// types, to the step names or to the fingerprint needs a new FORMAT, and the old one must still be read.
import { createHash } from 'node:crypto';
import type { StepLocation } from '../errors.js';
import { type DeclaredStep, stepsOf } from '../extension.js';
import type { Status } from '../types/context.js';
import type { AnyOperation } from '../types/targets.js';

export const FORMAT = 1;

/** JSON in which every array is `[tag, payload]`. */
export type Stored = null | boolean | number | string | [string, unknown?] | { [key: string]: Stored };

/** The workflow's argument. */
export interface Input {
  readonly format: number;
  readonly fingerprint: string;
  readonly params: Stored;
}

export interface StoredTrack {
  readonly status: Status;
  readonly tags: readonly string[];
  readonly failedAt?: StepLocation | undefined;
}

/** How a context differs from what it was. A member that is absent has not changed. */
export interface Changes {
  set?: Record<string, Stored>;
  deleted?: string[];
  params?: Stored;
  result?: Stored;
  track?: StoredTrack;
  lastAt?: StepLocation;
}

/** One call of user code. */
export interface Call extends Changes {
  returned?: Stored;
  halted?: true;
  thrown?: { error: Stored; site: StepLocation };
  /** The step did finish, and `thrown` is about what it stored. */
  finished?: true;
}

export type Entries = [name: string, checkpoint: Call | Transaction][];

/** One transaction or savepoint. */
export interface Transaction {
  /** The checkpoints of all that ran in it. Absent if it never began. */
  entries?: Entries | undefined;
  committed?: boolean;
  /** If so, the next checkpoint is that of its `afterCommit` hooks. */
  hasHooks?: true;
  isSavepoint?: boolean | undefined;
  /** `'steps'` if it threw what its steps threw. */
  thrown?: 'steps' | { error: Stored } | undefined;
}

/** The name of the last checkpoint of a run that threw. DBOS's own record of an error drops its code and cause. */
export const EXCEPTION = 'exception';

/** Covers all that decides which checkpoints a run makes, and not the code of the steps. */
export function fingerprintOf(operation: AnyOperation): string {
  const outline = (step: DeclaredStep): unknown => [
    step.kind,
    step.name,
    [step.if, step.rollback, step.fastForward, step.ownContext].map((option) => option !== undefined),
    step.around?.length ?? 0,
    (step.steps ?? []).map(outline),
  ];
  return createHash('sha256')
    .update(JSON.stringify(stepsOf(operation).map(outline)))
    .digest('hex')
    .slice(0, 16);
}
