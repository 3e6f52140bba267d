import { type Declaration, declare, declareSchema } from './definition/declaration.js';
import { type Definition, definitionOf } from './definition/definition.js';
import { hasMember, isOperation, OPERATION, type Owner, REGISTRARS } from './definition/members.js';
import { start } from './engine/call.js';
import type { Hot } from './engine/compile.js';
import { fault } from './errors.js';
import type { Constructor, OperationClass } from './types/operation.js';
import type { Shape } from './types/shape.js';
import { describe, isPlain } from './values.js';

const callers = {
  [OPERATION]: true,

  call(this: unknown, input?: unknown, options?: object): unknown {
    return (
      (options === undefined && (this as Hot | undefined)?.['~call']?.(this, input)) ||
      start(this, true, input, options)
    );
  },

  callAsync(this: unknown, input?: unknown, options?: object): Promise<unknown> {
    try {
      const running = options === undefined && (this as Hot | undefined)?.['~callAsync']?.(this, input);
      return (running as Promise<unknown> | undefined) || Promise.resolve(start(this, false, input, options));
    } catch (error) {
      return Promise.reject(error);
    }
  },
};

const registrars = {
  step(target: unknown, options?: unknown): unknown {
    return register(this, 'step', [target], options);
  },

  failure(target: unknown, options?: unknown): unknown {
    return register(this, 'failure', [target], options);
  },

  flow(...args: unknown[]): unknown {
    const [target, options] = args;
    const hasOptions = args.length === 2 && isPlain(options);
    return hasOptions || args.length === 0 ? register(this, 'flow', [target], options) : register(this, 'flow', args);
  },

  around(wrapper: unknown, members: unknown, options?: unknown): unknown {
    const definition = editable(this);
    definition.addGroup(declare(definition.operation, 'group', wrapper, options, definition.openGroup), members);
    return this;
  },

  accepts(schema: unknown): unknown {
    const definition = editable(this);
    definition.add(declareSchema(definition.operation, schema));
    return this;
  },

  removeStep(name: string): unknown {
    editable(this).add({ kind: 'remove', name });
    return this;
  },
};

function editable(owner: unknown): Definition {
  if (isOperation(owner)) return definitionOf(owner as Owner);
  throw fault('INVALID_CALL', { operation: 'A registrar' }, 'it was detached from its class. Write Op.step(...).');
}

function register(owner: unknown, kind: Declaration['kind'], targets: unknown[], options?: unknown): unknown {
  const definition = editable(owner);
  // eslint-disable-next-line @typescript-eslint/unbound-method -- only compared
  if (targets.includes(callers.call) || targets.includes(callers.callAsync)) {
    throw fault('INVALID_STEP', definition, 'pass the nested operation itself, not its call method.');
  }
  const declarations = targets.map((target) =>
    declare(definition.operation, kind, target, options, definition.openGroup),
  );
  for (const declaration of declarations) definition.add(declaration);
  return owner;
}

/** Adds members as a class would: writable, so that tests can stub them, and not enumerable. */
function mixInto(holder: object, members: object): void {
  for (const key of Reflect.ownKeys(members)) {
    Object.defineProperty(holder, key, { value: Reflect.get(members, key), writable: true, configurable: true });
  }
}

function mixin(Base: new () => object): object {
  const Operation = class extends Base {};
  if (isOperation(Base)) return Operation;
  const taken = REGISTRARS.find(
    (name) => hasMember(Base, name) || (name in callers && hasMember(Base.prototype as object, name)),
  );
  if (taken)
    throw fault(
      'INVALID_CALL',
      { operation: `operable(${Base.name})` },
      `it would hide "${taken}". Rename that member.`,
    );
  mixInto(Operation, { ...registrars, ...callers });
  mixInto(Operation.prototype, callers);
  return Operation;
}

let Root: object | undefined;

/**
 * Makes a class to extend, whose subclasses list their steps and are called.
 *
 * @example
 * class Greet extends operable<{ params: { name: string }; result: string }>() {
 *   static {
 *     this.step((ctx) => ctx.succeed(`Hello, ${ctx.params.name}`));
 *   }
 * }
 */
export function operable<S extends Shape = Shape>(): OperationClass<S>;
/** Mixes operations into `Base`, keeping its constructor, statics and instance members. */
export function operable<Base extends Constructor>(Base: Base): Base & OperationClass;
/** Mixes operations of the given shape into `Base`: `operable<Shape, typeof Base>(Base)`. */
export function operable<S extends Shape, Base extends Constructor>(Base: Base): Base & OperationClass<S>;
export function operable(...args: unknown[]): unknown {
  const [Base = (Root ??= mixin(class {}))] = args;
  if (args.length > 0 && typeof args[0] !== 'function') {
    const message = `it takes a class, not ${describe(args[0])}. Look for a circular import.`;
    throw fault('INVALID_CALL', { operation: 'operable(Base)' }, message);
  }
  return mixin(Base as new () => object);
}
