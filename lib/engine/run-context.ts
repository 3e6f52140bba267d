import { fault, type Site } from '../errors.js';
import type { Status } from '../types/context.js';
import type { TraceNode } from '../types/trace.js';
import { type Bag, type Callable, describe, isObject, isPlain, isThenable, KIND, kindOf } from '../values.js';
import { clock } from './clock.js';
import type { Frame } from './frame.js';

/** Everything about a context that says how the run is going. */
export interface Track {
  readonly status: Status;
  readonly result: unknown;
  readonly tags: readonly string[];
  readonly failedAt: Site | undefined;
  readonly movedAt: number;
}

const NO_TAGS: readonly string[] = Object.freeze([]);
const NO_RESULT = {};
const BY_HAND: Site = { operation: 'Context' };

/** In place of a site, says that the params have been checked and copied. */
export const ALREADY_COPIED: Site = { operation: '' };

// Inherits nothing, so `constructor` and `__proto__` are ordinary keys. Unlike Object.create(null),
// V8 keeps such objects in its fast mode.
function State(): void {}
State.prototype = Object.create(null) as object;

function acceptParams(params: unknown, site: Site): object {
  if (params === undefined || params === null) return {};
  if (!isObject(params) || Array.isArray(params) || isThenable(params) || kindOf(params)) {
    throw fault('INVALID_CALL', site, `the params must be an object such as { id }, not ${describe(params)}.`);
  }
  return isPlain(params) ? { ...params } : params;
}

/** The class behind `Context`. Its public members are documented in `types/context.ts`. */
export class RunContext {
  // Private, so that no logger that walks own properties finds a password.
  #params: object;
  readonly #state = new (State as unknown as new () => Bag)();
  #result: unknown = NO_RESULT;

  status: Status = 'success';
  tags = NO_TAGS;
  /** When the track was last set, which tells a new failure from one that was already there. */
  movedAt = 0;
  lastAt: Site | undefined;
  failedAt: Site | undefined;
  /** The innermost operation that is running on this context. */
  frame: Frame | undefined;
  declare trace?: TraceNode;

  constructor(params?: unknown, site = BY_HAND) {
    this.#params = site === ALREADY_COPIED ? (params as object) : acceptParams(params, site);
  }

  get params(): object {
    return this.#params;
  }

  get state(): Bag {
    return this.#state;
  }

  get result(): unknown {
    return this.#result === NO_RESULT ? (this.#result = {}) : this.#result;
  }

  get isSuccess(): boolean {
    return this.status === 'success';
  }

  get isFailure(): boolean {
    return this.status === 'failure';
  }

  get isError(): boolean {
    return this.status === 'error';
  }

  get lastStep(): string | undefined {
    return this.lastAt?.name;
  }

  get failedStep(): string | undefined {
    return this.failedAt?.name;
  }

  get signal(): AbortSignal | undefined {
    return this.frame?.run.signal;
  }

  get [KIND](): string {
    return 'context';
  }

  get(key: string): unknown {
    return this.#state[key];
  }

  set(key: string, value: unknown): this {
    this.#state[key] = value;
    return this;
  }

  has(key: string): boolean {
    return key in this.#state;
  }

  getOrThrow(key: string): unknown {
    if (this.has(key)) return this.#state[key];
    const known = JSON.stringify(Object.keys(this.#state));
    const message = `the state has no "${key}". Set it in an earlier step. Keys that are set: ${known}.`;
    throw fault('MISSING_STATE', this.frame?.site ?? BY_HAND, message);
  }

  succeed(result?: unknown, ...tags: string[]): this {
    return this.move('success', result, tags);
  }

  fail(result?: unknown, ...tags: string[]): this {
    return this.move('failure', result, tags);
  }

  halt(): this {
    if (this.frame) this.frame.halted = true;
    return this;
  }

  onSuccess(...tagsAndCallback: unknown[]): this {
    return on(this, 'success', tagsAndCallback);
  }

  onFailure(...tagsAndCallback: unknown[]): this {
    return on(this, 'failure', tagsAndCallback);
  }

  onError(...tagsAndCallback: unknown[]): this {
    return on(this, 'error', tagsAndCallback);
  }

  match(handlers: Partial<Record<Status, Callable>>): unknown {
    checkHandlers(handlers, { operation: 'match()' });
    if (this.isError && !handlers.error) throw this.result;
    return handlers[this.status]?.(this.result);
  }

  unwrap(): unknown {
    if (this.isSuccess) return this.result;
    if (this.isError) throw this.result;
    const message = 'unwrap() met a failure, which is the cause of this error. Use match() to handle it.';
    throw fault('FAILED', this.failedAt ?? BY_HAND, message, { cause: this.result });
  }

  toJSON(): object {
    const { result } = this;
    // JSON.stringify would show an Error as {}.
    return summary(this, result instanceof Error ? { name: result.name, message: result.message } : result);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return summary(this, this.result);
  }

  /** The one place where the track changes. `site` is blamed if this leaves the success track. */
  move(status: Status, result: unknown, tags: readonly string[], site?: Site): this {
    if (status !== this.status) {
      if (status === 'success') this.failedAt = undefined;
      else if (this.isSuccess) this.failedAt = site ?? this.frame?.site;
      this.status = status;
      this.tags = NO_TAGS;
    }
    if (tags.length > 0) this.tags = [...new Set([...this.tags, ...tags])];
    this.#result = result;
    this.movedAt = ++clock.now;
    return this;
  }

  /** Around a failure step the track is off from the start, so only a failure after that `movedAt` counts. */
  hasFailedSince(movedAt: number): boolean {
    return !this.isSuccess && this.movedAt !== movedAt;
  }

  saveTrack(): Track {
    return {
      status: this.status,
      result: this.#result,
      tags: this.tags,
      failedAt: this.failedAt,
      movedAt: this.movedAt,
    };
  }

  restoreTrack(track: Track): void {
    ({
      status: this.status,
      result: this.#result,
      tags: this.tags,
      failedAt: this.failedAt,
      movedAt: this.movedAt,
    } = track);
  }

  useParams(params: object): void {
    this.#params = params;
  }
}

function summary({ status, tags, failedStep }: RunContext, result: unknown): object {
  return { status, result, tags, failedStep };
}

function on<Ctx extends RunContext>(ctx: Ctx, status: Status, tags: unknown[]): Ctx {
  const callback = tags.pop();
  if (typeof callback !== 'function') throw fault('INVALID_CALL', BY_HAND, 'give the tags first and a callback last.');
  const wanted = tags.length === 0 || ctx.tags.some((tag) => tags.includes(tag));
  if (ctx.status === status && wanted) (callback as Callable)(ctx);
  return ctx;
}

/** A missing handler is refused on every track, not only on the day that it is needed. */
export function checkHandlers(handlers: Partial<Record<Status, unknown>> | undefined, site: Site): void {
  if (typeof handlers?.success !== 'function' || typeof handlers.failure !== 'function') {
    throw fault('INVALID_CALL', site, 'give both a "success" and a "failure" function.');
  }
}
