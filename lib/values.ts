export type Bag = Record<string, unknown>;
export type Callable = (this: unknown, ...args: unknown[]) => unknown;
export type Maybe<T> = T | Promise<T>;

/** Marks outcomes and contexts. Registered, so that a failure from a second copy of the library is still seen. */
export const KIND = Symbol.for('operable.kind');

export function kindOf(value: unknown): unknown {
  return (value as { [KIND]?: unknown } | undefined)?.[KIND];
}

export function isObject(value: unknown): value is Bag {
  return typeof value === 'object' && value !== null;
}

/** True for object literals of any realm, and for objects with no prototype. */
export function isPlain(value: unknown): value is Bag {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || !prototype || !Object.getPrototypeOf(prototype);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | undefined)?.then === 'function';
}

export function isAsyncFunction(value: object): boolean {
  return Reflect.get(value, Symbol.toStringTag) === 'AsyncFunction';
}

/** Says what kind of value this is, for a message, without showing it. */
export function describe(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (isThenable(value)) return 'a promise (is an await missing?)';
  if (kindOf(value)) return kindOf(value) === 'context' ? 'a Context' : 'an outcome';
  if (Array.isArray(value)) return 'an array';
  return isObject(value) ? 'an object' : `a ${typeof value}`;
}

export function ignore(): void {}
