import { fault, type Site } from '../errors.js';
import type { StandardSchema } from '../types/schema.js';
import { describe, isAsyncFunction } from '../values.js';
import { type Binding, bindingOf } from './binding.js';
import { definitionOf } from './definition.js';
import { hasMember, isOperation, nearestMember, needsArguments } from './members.js';
import type { Body, PlanNode, Reference } from './plan.js';

export const MAX_DEPTH = 256;

/** The binding of an operation, once all its members and nested operations are known to be fit to run. */
export function checkedBindingOf(operation: object, sync: boolean, depth = 0): Binding {
  const binding = bindingOf(operation);
  const { fitFor, plan } = binding;
  // What lies deeper than the limit cannot run, so it need not be checked.
  if (fitFor === 'call' || (fitFor && !sync) || depth > MAX_DEPTH) return binding;
  // Set first, so that an operation which nests itself is checked once.
  binding.fitFor = sync ? 'call' : 'callAsync';
  try {
    checkBody(binding, plan, sync, depth);
  } catch (error) {
    binding.fitFor = fitFor;
    // The missing member may yet be added, as a static or not, so the plan is not kept.
    if (!fitFor) definitionOf(binding.owner).binding = undefined;
    throw error;
  }
  return binding;
}

function checkBody(binding: Binding, { nodes, validation }: Body, sync: boolean, depth: number): void {
  for (const schema of (validation?.target.value ?? []) as StandardSchema[]) {
    checkFunction(validation as PlanNode, schema['~standard'].validate, sync);
  }
  for (const node of nodes) checkNode(binding, node, sync, depth);
}

export function checkNode(binding: Binding, node: PlanNode, sync: boolean, depth = 0): void {
  for (const reference of [node.condition, node.rollback, node.input, node.output]) {
    if (reference) checkFunction(node, lookUp(binding, node, reference), sync);
  }
  const target = lookUp(binding, node, node.target);
  const hasOwnContext = node.input ?? node.output;
  if (node.body || !isOperation(target)) {
    checkFunction(node, target, sync);
    if (!node.target.isOnInstance) node.checkedFunction = target;
    if (hasOwnContext) throw fault('INVALID_STEP', node, '"input" and "output" are only for a nested operation.');
    // The wrapper of a whole call holds the plan, which has been checked.
    if (node.body && node.body !== binding.plan) checkBody(binding, node.body, sync, depth);
    return;
  }
  const child = checkedBindingOf(target as object, sync, depth + 1).plan;
  if (node.track === 'failure' && !hasOwnContext && child.lastFailureStep < 0) {
    const message = `${child.operation} has no failure steps, so nothing in it would run. Give it a context of its own with "input".`;
    throw fault('INVALID_STEP', node, message);
  }
}

function lookUp(binding: Binding, node: PlanNode, reference: Reference): unknown {
  if (!reference.isOnInstance) return binding.resolve(reference);
  const { owner, receiver } = binding;
  const name = reference.member as string;
  const hasInstance = receiver !== undefined || !needsArguments(owner);
  const holder = hasInstance ? binding.instance : owner.prototype;

  if (!hasMember(holder, name)) {
    if (hasMember(owner, name)) return Reflect.get(owner, name);
    const nearest = nearestMember(name, [owner, holder]);
    if (hasInstance || nearest) {
      const advice = nearest ? `Did you mean "${nearest}"?` : 'Define it, or pass a function.';
      throw fault('INVALID_STEP', node, `there is no method "${name}". ${advice}`);
    }
  }
  if (hasInstance) return binding.resolve(reference);
  const message = `"${name}" is not static, and the constructor takes parameters. Use new ${node.operation}(...).call().`;
  throw fault('INVALID_CALL', node, message);
}

function checkFunction(node: PlanNode, value: unknown, sync: boolean): void {
  if (typeof value !== 'function') {
    const hint = value === undefined ? ' Look for a circular import.' : '';
    throw fault('INVALID_STEP', node, `expected a function, and found ${describe(value)}.${hint}`);
  }
  const tag = String(Reflect.get(value, Symbol.toStringTag));
  // Only a class has a prototype that cannot be replaced. Calling a generator would run none of its code.
  if (tag.includes('Generator') || Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false) {
    throw fault('INVALID_STEP', node, 'a class or a generator is no function to call here. Use (ctx) => ...');
  }
  if (sync && isAsyncFunction(value)) throw asyncStep(node);
}

export function asyncStep(site: Site, options?: { cause: unknown }): Error {
  return fault('ASYNC_STEP', site, 'it is asynchronous, and call() cannot wait. Use await callAsync().', options);
}
