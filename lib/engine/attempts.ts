import type { Body, PlanNode } from '../definition/plan.js';
import { fault } from '../errors.js';
import { type Bag, ignore, isThenable, type Maybe } from '../values.js';
import { isFatal, reportLost } from './exceptions.js';
import type { Frame } from './frame.js';
import { runBody } from './railway.js';
import { undo } from './rollback.js';
import type { Track } from './run-context.js';
import { skip, watched } from './seam.js';
import { attempt, drive, type Task, type Thrown, waitFor } from './task.js';

/** The `next` that a wrapper gets. The library's own wrappers call `rewind` to undo an attempt before they wait. */
export interface EngineNext {
  (): Maybe<void>;
  rewind?: (thrown: Thrown | undefined) => Maybe<void>;
}

/** How things stood when an attempt began, and how it ended. */
interface Attempt {
  readonly mark: number;
  readonly track: Track;
  readonly params: object;
  readonly halted: boolean;
  readonly stateBefore: Bag;
  readonly thrown: Thrown | undefined;
  readonly stateAfter: Bag;
  readonly movedAtEnd: number;
}

/** The runs of one group's body, as its wrapper asks for them. */
export class Attempts {
  readonly next: EngineNext = () => this.#start(this.#run());
  hasBegun = false;
  readonly #frame: Frame;
  readonly #node: PlanNode;
  #last: Attempt | undefined;
  #running = false;
  #pending: Promise<void> | undefined;
  #closed = false;
  #misuse: string | undefined;
  /** What the group throws whatever its wrapper does. */
  #fatal: Thrown | undefined;

  constructor(frame: Frame, node: PlanNode) {
    this.#frame = frame;
    this.#node = node;
    this.next.rewind = (thrown) => this.#start(this.#rewind(thrown));
  }

  /** Called when the wrapper has ended, with what it threw. Gives what the group must throw. */
  *close(thrown: Thrown | undefined): Task<Thrown | undefined> {
    this.#closed = true;
    if (this.#running) {
      const stray = yield* attempt(waitFor(this.#pending as Promise<void>));
      if (stray ?? !thrown) this.#misuse ??= 'ended while next() was still running. Return or await next().';
    }
    const last = this.#last;
    if (this.#misuse) {
      const errors = [last?.thrown, thrown].flatMap((box) => (box ? [box.error] : []));
      return { error: this.#refuse(this.#misuse, errors) };
    }
    if (!this.hasBegun) for (const node of (this.#node.body as Body).nodes) skip(this.#frame, node, 'wrapper');
    // An exception that the wrapper caught without setting the track must not pass for a success.
    return this.#fatal ?? thrown ?? (last?.movedAtEnd === this.#frame.ctx.movedAt ? last.thrown : undefined);
  }

  #start(task: Task): Maybe<void> {
    if (this.#closed || this.#running) return this.#refuseNext();
    if (this.#fatal) throw this.#fatal.error;
    const result = drive(this.#guard(task));
    if (!isThenable(result)) return undefined;
    result.catch(ignore);
    return (this.#pending = result);
  }

  /** Rejects where it could throw, because a late call often comes from a timer, where a throw ends the process. */
  #refuseNext(): Promise<void> {
    const problem = `called next() ${this.#closed ? 'after it had ended' : 'twice at once'}. Return or await each next().`;
    const error = this.#refuse(problem, []);
    if (!this.#closed) this.#misuse = problem;
    else reportLost(error, this.#frame.ctx);
    const rejection = Promise.reject(error);
    rejection.catch(ignore);
    return rejection;
  }

  #refuse(problem: string, errors: unknown[]): Error {
    return fault(
      'WRAPPER_MISUSE',
      this.#node,
      `its wrapper ${problem}`,
      errors.length ? { cause: errors[0], errors } : {},
    );
  }

  *#guard(task: Task): Task {
    this.#running = true;
    try {
      yield* task;
    } catch (error) {
      if (isFatal(this.#frame, error)) this.#fatal = { error };
      throw error;
    } finally {
      this.#running = false;
    }
  }

  *#run(): Task {
    this.hasBegun = true;
    yield* this.#rewind(this.#last?.thrown);
    const frame = this.#frame;
    const node = this.#node;
    const { ctx, mark, halted } = frame;
    const before = { mark, halted, track: ctx.saveTrack(), params: ctx.params, stateBefore: { ...ctx.state } };
    const thrown = yield* attempt(watched('attempt', frame, node, runBody(frame, node.body as Body)));
    this.#last = { ...before, thrown, stateAfter: { ...ctx.state }, movedAtEnd: ctx.movedAt };
    // After an exception the blame stays with the step that threw, should the wrapper turn it into a failure.
    if (thrown) throw thrown.error;
    frame.site = node;
  }

  /** Undoes the last attempt, and puts back all that it changed. What the wrapper has stored since is kept. */
  *#rewind(reason: Thrown | undefined): Task {
    const last = this.#last;
    if (!last) return;
    const frame = this.#frame;
    const { ctx } = frame;
    const { state } = ctx;
    const storedSince = Object.entries(state).filter(([key, value]) => !Object.is(value, last.stateAfter[key]));
    const thrown = yield* undo(frame, last.mark, reason);
    if (thrown !== reason) throw thrown?.error;

    for (const key in state) if (!Object.hasOwn(last.stateBefore, key)) Reflect.deleteProperty(state, key);
    Object.assign(state, last.stateBefore, Object.fromEntries(storedSince));
    ctx.restoreTrack(last.track);
    ctx.useParams(last.params);
    frame.halted = last.halted;
    frame.site = this.#node;
    this.#last = undefined;
  }
}
