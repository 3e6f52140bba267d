import type { Binding } from '../definition/binding.js';
import type { PlanNode } from '../definition/plan.js';
import type { Site } from '../errors.js';
import { clock } from './clock.js';
import type { RunContext } from './run-context.js';
import type { Seam } from './seam.js';

/** One use of `call` or `callAsync`. The operations that it nests as steps share it. */
export interface Run {
  readonly sync: boolean;
  readonly signal: AbortSignal | undefined;
  readonly seams: readonly Seam[] | undefined;
  /** The run whose step made this call, on the same context. */
  readonly parent: Run | undefined;
  /** Once set, no further step runs, and this is thrown. */
  stopped?: Error;
  /** True until the code that called `callAsync` gives way to other work. */
  justStarted?: boolean;
  /** The promise that `callAsync` returned. */
  done?: Promise<unknown>;
}

/** A finished step that has a rollback, with all that the rollback needs. */
export interface Finished {
  readonly frame: Frame;
  readonly node: PlanNode;
  readonly params: object;
}

/** One operation while it runs. */
export class Frame {
  readonly began = ++clock.now;
  /** The step or group whose turn it is. */
  site: Site;
  halted = false;
  /** Oldest first. A group owns the part from its own start on. */
  finished: Finished[] | undefined;
  /** A call that the running step made on this context, and that has not ended. */
  nested: Run | undefined;
  /** Set on the frame that a rollback runs in. */
  declare isRollback?: true;

  constructor(
    readonly binding: Binding,
    readonly ctx: RunContext,
    readonly run: Run,
    readonly depth: number,
  ) {
    this.site = binding.plan;
  }

  get mark(): number {
    return this.finished?.length ?? 0;
  }

  rememberIfDone(node: PlanNode): void {
    if (node.rollback && this.ctx.isSuccess) this.remember({ frame: this, node, params: this.ctx.params });
  }

  remember(finished: Finished): void {
    (this.finished ??= []).push(finished);
  }
}

/** Why the run must end now, if it must. */
export function stopReason(run: Run | undefined): { error: unknown } | undefined {
  for (; run; run = run.parent) {
    if (run.stopped) return { error: run.stopped };
    if (run.signal?.aborted) return { error: run.signal.reason };
  }
  return undefined;
}

export function throwIfStopped({ run }: Frame): void {
  const reason = stopReason(run);
  if (reason) throw reason.error;
}
