import { OTHER_VERSION, VERSION } from '../copies.js';
import type { RunContext, Track } from '../engine/context.js';
import { isFatal } from '../engine/exceptions.js';
import type { Frame } from '../engine/frame.js';
import { observed, skip } from '../engine/observer.js';
import type { Body, PlanNode } from '../engine/plan.js';
import { reportLost } from '../engine/reports.js';
import { undo } from '../engine/rollback.js';
import { andThen, rethrow, runTask, type Thrown, whenEnded } from '../engine/waiting.js';
import { fault } from '../errors.js';
import { ignore, type MaybePromise } from '../values.js';
import { runMembers } from './members.js';
import { copyState, restore, type Snapshot, type StateCopy, takeSnapshot } from './snapshot.js';

/** The `next` that a wrapper gets. */
export interface GroupNext {
  (): MaybePromise<void>;
  /** Undoes the last attempt now, for a wrapper that will wait before the next one. */
  rewind?: (reason: Thrown | undefined) => MaybePromise<void>;
}

/** The frame of the group that called one of the library's own wrappers. */
export function wrapperFrame(maker: string, ctx: unknown, next: unknown): Frame {
  const { frame, version } = (ctx ?? {}) as Partial<RunContext>;
  if (frame && version !== VERSION) throw fault('INVALID_CALL', { operation: maker }, `it ${OTHER_VERSION}`);
  if (!frame || !next) throw fault('INVALID_CALL', { operation: maker }, 'it gives a wrapper. Pass that to around.');
  return frame;
}

/** An attempt that has ended. */
interface Attempt {
  readonly before: Snapshot;
  readonly thrown: Thrown | undefined;
  readonly trackAfter: Track;
  readonly stateAfter: StateCopy;
}

/** The runs of one group's members, as its wrapper asks for them through `next`. */
export class Attempts {
  readonly next: GroupNext = () => this.#oneAtATime(this.#run);
  /** How many of the frame's undoables are not this group's. */
  readonly undoablesBefore: number;
  hasBegun = false;
  readonly #frame: Frame;
  readonly #node: PlanNode;
  /** How things stood when the running attempt began. */
  #before: Snapshot | undefined;
  #last: Attempt | undefined;
  #isRunning = false;
  #running: MaybePromise<void> = undefined;
  #isClosed = false;
  #misuse: string | undefined;
  /** What the group throws whatever its wrapper does. */
  #fatal: Thrown | undefined;

  constructor(frame: Frame) {
    this.#frame = frame;
    this.#node = frame.node;
    this.undoablesBefore = frame.undoableCount;
    this.next.rewind = (reason) => this.#oneAtATime(() => this.#rewind(reason));
  }

  /** For a wrapper that returned a function, as a factory of wrappers does. */
  expectBegun(): void {
    if (!this.hasBegun) this.#misuse = 'returned a function and never called next(). Is a () missing?';
  }

  /** Called when the wrapper has ended, with what it threw. Gives what the group must throw. */
  close(thrown: Thrown | undefined): MaybePromise<Thrown | undefined> {
    this.#isClosed = true;
    if (!this.#isRunning) return this.#verdict(thrown);
    return whenEnded(
      () => this.#running,
      (stray) => {
        if (stray ?? !thrown) this.#misuse ??= 'ended while next() was still running. Return or await next().';
        return this.#verdict(thrown);
      },
    );
  }

  #verdict(thrown: Thrown | undefined): Thrown | undefined {
    const last = this.#last;
    if (this.#misuse) {
      const errors = [last?.thrown, thrown].flatMap((box) => (box ? [box.error] : []));
      return { error: this.#misuseError(this.#misuse, errors) };
    }
    if (!this.hasBegun) for (const node of (this.#node.body as Body).nodes) skip(this.#frame, node, 'wrapper');
    // An exception that the wrapper caught without setting the track must not pass for a success.
    return this.#fatal ?? thrown ?? (last?.trackAfter === this.#frame.ctx.track ? last.thrown : undefined);
  }

  #oneAtATime(work: () => unknown): MaybePromise<void> {
    if (this.#isClosed || this.#isRunning) return this.#refuseNext();
    rethrow(this.#fatal);
    this.#isRunning = true;
    this.#running = whenEnded(
      () => work.call(this),
      (thrown) => this.#end(thrown),
    );
    return this.#running;
  }

  #end(thrown: Thrown | undefined): void {
    const { ctx } = this.#frame;
    if (this.#before) this.#last = { before: this.#before, thrown, trackAfter: ctx.track, stateAfter: copyState(ctx) };
    this.#before = undefined;
    this.#isRunning = false;
    if (!thrown) return;
    if (isFatal(this.#frame, thrown.error)) this.#fatal = thrown;
    // The group throws it in the end, so a wrapper that drops the promise causes no unhandled rejection.
    this.#running?.catch(ignore);
    throw thrown.error;
  }

  /** Rejects where it could throw, because a late call often comes from a timer, where a throw ends the process. */
  #refuseNext(): Promise<void> {
    const problem = `called next() ${this.#isClosed ? 'after it had ended' : 'twice at once'}. Return or await each next().`;
    const error = this.#misuseError(problem, []);
    if (this.#isClosed) reportLost(error, this.#frame.ctx);
    else this.#misuse = problem;
    const rejection = Promise.reject(error);
    rejection.catch(ignore);
    return rejection;
  }

  #misuseError(problem: string, errors: unknown[]): Error {
    const options = errors.length > 0 ? { cause: errors[0], errors } : {};
    return fault('WRAPPER_MISUSE', this.#node, `its wrapper ${problem}`, options);
  }

  #run(): MaybePromise<void> {
    this.hasBegun = true;
    if (this.#last) return andThen(this.#rewind(this.#last.thrown), () => this.#run());
    this.#before = takeSnapshot(this.#frame);
    return observed('attempt', this.#frame, this.#node, runMembers);
  }

  #rewind(reason: Thrown | undefined): MaybePromise<void> {
    const last = this.#last;
    if (!last) return undefined;
    return andThen(runTask(undo(this.#frame, last.before.undoableCount, reason)), (thrown) => {
      if (thrown !== reason) rethrow(thrown);
      restore(this.#frame, last.before, last.stateAfter);
      this.#last = undefined;
    });
  }
}
