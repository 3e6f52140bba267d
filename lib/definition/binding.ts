import type { Bag, Callable } from '../values.js';
import { definitionOf, epoch } from './definition.js';
import { type Owner, ownerOf } from './members.js';
import { buildPlan, type Plan, type Reference } from './plan.js';

/** A plan, with the class or the instance that was called. */
export class Binding {
  readonly epoch = epoch.current;
  /** How far its members have been checked. What is fit for `call` is fit for `callAsync`. */
  fitFor: 'call' | 'callAsync' | undefined;
  /** Counts the uses of `call` and of `callAsync` that could have taken the fast path. */
  readonly calls: [number, number] = [0, 0];

  constructor(
    readonly owner: Owner,
    readonly plan: Plan,
    /** Absent for a static call. */
    readonly receiver?: object,
  ) {}

  get instance(): object {
    return this.receiver ?? (definitionOf(this.owner).instance ??= new this.owner());
  }

  resolve(reference: Reference): unknown {
    return reference.member === undefined ? reference.value : (this.holderOf(reference) as Bag)[reference.member];
  }

  /** Calls what a reference stands for, with the right `this`. */
  apply(reference: Reference, args: unknown[]): unknown {
    return Reflect.apply(this.resolve(reference) as Callable, this.holderOf(reference), args);
  }

  holderOf(reference: Reference): object {
    return reference.isOnInstance ? this.instance : this.owner;
  }
}

const instanceBindings = new WeakMap<object, Binding>();

/** The current binding of an operation class or instance. Instances share the plan of their class. */
export function bindingOf(operation: object): Binding {
  if (typeof operation === 'function') {
    const definition = definitionOf(operation as Owner);
    if (definition.binding?.epoch !== epoch.current) {
      definition.binding = new Binding(definition.owner, buildPlan(definition));
    }
    return definition.binding;
  }
  const { owner, plan } = bindingOf(ownerOf(operation));
  let binding = instanceBindings.get(operation);
  if (binding?.plan !== plan) instanceBindings.set(operation, (binding = new Binding(owner, plan, operation)));
  return binding;
}
