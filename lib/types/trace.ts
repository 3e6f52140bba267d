/** How a traced piece of a run ended. `'ran'` is a failure step or a rollback that left the track as it was. */
export type TraceOutcome = 'success' | 'failure' | 'error' | 'recovered' | 'ran' | 'skipped';

/** Why a step was skipped. */
export type SkipReason =
  'failure track' | 'success track' | 'condition' | 'halted' | 'exception' | 'aborted' | 'wrapper' | 'not chosen';

/** One node of `ctx.trace`. It is JSON-safe, and holds no params, state or result. */
export interface TraceNode {
  /** A group has `'attempt'` children only if its wrapper ran it more than once. An `each` is a group of operations. */
  kind: 'operation' | 'group' | 'attempt' | 'step' | 'rollback';
  /** The name of the operation, group or step; for a rollback, of the step that it undoes. */
  name: string;
  /** For an item of `each`, and for a rollback of one, its place in the list, from 1. */
  item?: number;
  /** How it ended. */
  outcome: TraceOutcome;
  /** Present when the outcome is `'skipped'`. */
  reason?: SkipReason;
  /** In milliseconds, children included. */
  duration: number;
  /** What ran inside it, in the order in which it began. */
  children: TraceNode[];
}
