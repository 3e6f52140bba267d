// DBOS's own serializer drops functions and flattens instances without a word, so values are checked and
// tagged here. It is asked only about instances, for the recipes of DBOS.registerSerialization.
import { DBOSJSON } from '@dbos-inc/dbos-sdk/internal/serialization';
import { fault, OperableError, type StepLocation } from '../errors.js';
import { type Dictionary, isObject, isPlain } from '../values.js';
import type { Stored } from './format.js';

const ERROR_CLASSES: Partial<Record<string, { prototype: object }>> = {
  AggregateError,
  Error,
  EvalError,
  OperableError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
};

const CONTAINERS: unknown[] = [Array.prototype, Set.prototype, Map.prototype, Date.prototype];

/** Throws `NOT_DURABLE`, with `path` in the message, for a value that would not come back as it is. */
export function encode(
  value: unknown,
  path: string,
  location: StepLocation,
  ancestors: readonly unknown[] = [],
): Stored {
  const refuse = (what: string, advice = 'Store plain data.'): never => {
    throw fault('NOT_DURABLE', location, `${path} ${what}, which a checkpoint cannot keep. ${advice}`);
  };
  if (value === undefined) return ['undefined'];
  if (typeof value === 'bigint') return ['bigint', String(value)];
  if (typeof value === 'number' && Object.is(value, -0)) return ['number', '-0'];
  if (typeof value === 'number' && !Number.isFinite(value)) return ['number', String(value)];
  if (typeof value === 'function' || typeof value === 'symbol') return refuse(`is a ${typeof value}`);
  if (!isObject(value)) return value as Stored;
  if (ancestors.includes(value)) return refuse('contains itself');

  const inside = [...ancestors, value];
  const item = (inner: unknown, index: number): Stored => encode(inner, `${path}[${index}]`, location, inside);
  const member = (key: string): Stored => encode(value[key], `${path}.${key}`, location, inside);
  const prototype: unknown = Object.getPrototypeOf(value);
  // Named keys come after the indices of an array.
  if (CONTAINERS.includes(prototype) && /\D/.test(Object.keys(value).at(-1) ?? ''))
    return refuse('has properties besides its contents');
  switch (prototype) {
    case Array.prototype:
      return ['array', Array.from(value as unknown as unknown[], item)];
    case Set.prototype:
      return ['set', Array.from(value as unknown as Set<unknown>, item)];
    case Map.prototype:
      return [
        'map',
        Array.from(value as unknown as Map<unknown, unknown>, (pair, index) => pair.map((side) => item(side, index))),
      ];
    case Date.prototype:
      return ['date', item(Number(value), 0)];
  }
  const instance: object = value;
  if (isPlain(instance)) {
    if (Object.getOwnPropertySymbols(value).length > 0) return refuse('has a symbol for a key');
    return Object.fromEntries(Object.keys(value).map((key) => [key, member(key)]));
  }
  const { name } = instance.constructor;
  const recipe = ERROR_CLASSES[name]?.prototype === prototype ? undefined : byRecipe(instance);
  if (recipe) return ['instance', recipe];
  if (instance instanceof Error) return encodeError(instance, member);
  return refuse(`is an instance of ${name}`, 'Store plain data, or use DBOS.registerSerialization().');
}

/** An exception must be stored whatever it is. Where a part of it cannot be, the reason stands in its place. */
export function encodeException(error: unknown, location: StepLocation): Stored {
  return encodeAnyway(() => encode(error, 'the exception', location));
}

function encodeAnyway(store: () => Stored): Stored {
  try {
    return store();
  } catch (error) {
    return `[not stored: ${(error as Error).message}]`;
  }
}

function byRecipe(instance: object): string | undefined {
  try {
    const text = DBOSJSON.stringify(instance);
    return Object.getPrototypeOf(DBOSJSON.parse(text)) === Object.getPrototypeOf(instance) ? text : undefined;
  } catch {
    return undefined;
  }
}

function encodeError(error: Error, member: (key: string) => Stored): Stored {
  const className = Object.keys(ERROR_CLASSES).findLast(
    (name) => name !== 'Error' && Object.prototype.isPrototypeOf.call(ERROR_CLASSES[name]?.prototype, error),
  );
  const shown = Object.keys(error);
  const inherited = ['name', 'message', 'stack', 'code'].filter((key) => key in error);
  const hidden = [...new Set([...inherited, ...Object.getOwnPropertyNames(error)])].filter(
    (key) => !shown.includes(key),
  );
  const members = (keys: string[]): Stored =>
    Object.fromEntries(keys.map((key) => [key, encodeAnyway(() => member(key))]));
  return ['error', [className ?? 'Error', members(shown), members(hidden)]];
}

export function decode(stored: Stored): unknown {
  if (!isObject(stored)) return stored;
  if (!Array.isArray(stored))
    return Object.fromEntries(Object.entries(stored).map(([key, value]) => [key, decode(value)]));
  const [tag, payload] = stored as unknown[];
  return (DECODERS[tag as string] as (payload: unknown) => unknown)(payload);
}

const DECODERS: Record<string, (payload: never) => unknown> = {
  undefined: () => undefined,
  bigint: BigInt,
  number: Number,
  array: (items: Stored[]) => items.map(decode),
  set: (items: Stored[]) => new Set(items.map(decode)),
  map: (pairs: [Stored, Stored][]) => new Map(pairs.map(([key, value]) => [decode(key), decode(value)])),
  date: (time: Stored) => new Date(decode(time) as number),
  instance: (text: string) => DBOSJSON.parse(text),
  error([className, shown, hidden]: [string, Stored, Stored]) {
    const error = Object.setPrototypeOf(new Error(), ERROR_CLASSES[className]?.prototype ?? Error.prototype) as Error;
    for (const [members, enumerable] of [
      [shown, true],
      [hidden, false],
    ] as const) {
      for (const [key, value] of Object.entries(decode(members) as Dictionary)) {
        Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
      }
    }
    return error;
  },
};
