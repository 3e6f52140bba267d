import { RunContext } from './engine/context.js';
import type { ErrorContext, FailureContext, SuccessContext } from './types/context.js';
import type { FailureOf, Loose, ParamsOf, ResultOf, Shape, StateOf } from './types/shape.js';

/**
 * What flows through an operation: its params, its state, its track and its result.
 * Testing `isSuccess`, `isFailure`, `isError` or `status` narrows the type of `result`.
 */
export type Context<S extends Shape = Shape> =
  | SuccessContext<ParamsOf<S>, StateOf<S>, ResultOf<S>, FailureOf<S>>
  | FailureContext<ParamsOf<S>, StateOf<S>, ResultOf<S>, FailureOf<S>>
  | ErrorContext<ParamsOf<S>, StateOf<S>, ResultOf<S>, FailureOf<S>>;

/** The type of the {@link Context} class. */
export interface ContextConstructor {
  new <S extends Shape = Shape>(params?: ParamsOf<S> | null): Context<S>;
  readonly prototype: Context<{ params: Loose }>;
}

/** `new Context(params)` makes a context by hand, to test one step alone. */
// A class cannot be a union, so the public type is laid over the engine's class.
export const Context = RunContext as unknown as ContextConstructor;
