import { RunContext } from './engine/context.js';
import type { Context as ContextType } from './types/context.js';
import type { Loose, ParamsOf, Shape } from './types/shape.js';

/** What flows through an operation: its params, its state, its track and its result. */
export type Context<S extends Shape = Shape> = ContextType<S>;

/** The type of the {@link Context} class. */
export interface ContextConstructor {
  new <S extends Shape = Shape>(params?: ParamsOf<S> | null): Context<S>;
  readonly prototype: Context<{ params: Loose }>;
}

/** `new Context(params)` makes a context by hand, to test one step alone. */
// A class cannot be a union, so the public type is laid over the engine's class.
export const Context = RunContext as unknown as ContextConstructor;
