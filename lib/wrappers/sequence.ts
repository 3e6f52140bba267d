import type { Wrapper } from '../types/operation.js';

/** For `around`: runs the members in order. It makes a block for one `if`, or one branch of `oneOf` or `parallel`. */
export function sequence(): Wrapper {
  // The name is given as text, so that a minifier cannot change it in traces and in durable runs.
  return Object.defineProperty<Wrapper>((_ctx, next) => next(), 'name', { value: 'sequence' });
}
