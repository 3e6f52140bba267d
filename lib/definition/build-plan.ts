import { type Binding, Body, type Owner, type Plan, PlanNode, type Reference } from '../engine/plan.js';
import { fault } from '../errors.js';
import { withFastForward } from '../nodes/fast-forward.js';
import { startGroup } from '../nodes/group.js';
import { startStep } from '../nodes/step.js';
import { startValidation } from '../nodes/validation.js';
import type { Method, Target } from './declaration.js';
import { hasStep, nameOf } from './members.js';
import type { Listing, Placed } from './outline.js';

/** A static with this key lets a class have no steps, as an empty composition does. */
export const MAY_BE_EMPTY = Symbol('may be empty');

export function buildPlan(owner: Owner, operation: string, { steps, schemas }: Listing): Plan {
  const positions = { step: 0, group: 0 };
  const optional = (method: Method | undefined): Reference | undefined =>
    method === undefined ? undefined : referTo(owner, method);

  function toNode({ declaration: { kind, target, name, options }, members }: Placed): PlanNode {
    const noun = kind === 'group' ? kind : 'step';
    const position = ++positions[noun];
    const start = kind === 'group' ? startGroup : startStep;
    const node = new PlanNode(kind, operation, name || `${noun} ${position}`, referTo(owner, target), start);
    if (kind === 'failure') node.track = kind;
    if (kind === 'group') node.body = new Body(members.map(toNode));
    node.fastForward = options.fastForward ?? false;
    if (node.fastForward) node.start = withFastForward(start);
    node.rollback = optional(options.rollback);
    node.input = optional(options.input);
    node.output = optional(options.output);

    const outermost = (options.around !== undefined && wrap(owner, options.around, new Body([node]), node)) || node;
    outermost.condition = optional(options.if);
    node.isPlain = node.start === startStep && !node.condition;
    return outermost;
  }

  if (steps.length === 0 && !(MAY_BE_EMPTY in owner)) {
    throw fault('NO_STEPS', { operation }, "it has no steps. Declare one, as in static { this.step('save'); }.");
  }
  const validation =
    schemas[0] && new PlanNode('accepts', operation, 'accepts', referTo(owner, schemas), startValidation);
  return { operation, body: new Body(steps.map(toNode), validation) };
}

/** Puts a whole plan inside the wrappers of a call's `around` option. */
export function wrapPlan({ owner, plan }: Binding, wrappers: Method | readonly Method[]): PlanNode | undefined {
  return wrap(owner, wrappers, plan.body, { operation: plan.operation, name: 'around', track: 'both' });
}

/** Puts a body inside one group for each wrapper, and gives the outermost. */
function wrap(
  owner: Owner,
  wrappers: Method | readonly Method[],
  body: Body,
  { operation, name, track }: Pick<PlanNode, 'operation' | 'name' | 'track'>,
): PlanNode | undefined {
  let group: PlanNode | undefined;
  for (const wrapper of [wrappers].flat().reverse()) {
    const inner = group ? new Body([group]) : body;
    group = new PlanNode('group', operation, name, referTo(owner, wrapper), startGroup);
    group.track = track;
    group.body = inner;
    group.wrapperName = (typeof wrapper === 'string' ? wrapper : nameOf(wrapper)) || 'around';
  }
  return group;
}

function referTo(owner: Owner, target: Target): Reference {
  const member = typeof target === 'string' ? target : undefined;
  return { member, isOnInstance: member !== undefined && !hasStep(owner, member), value: target };
}
