import { fault, type Site } from '../errors.js';
import type { StandardSchema } from '../types/schema.js';
import type { Declaration, Method, Target } from './declaration.js';
import type { Definition } from './definition.js';
import { hasStep, nameOf, type Owner } from './members.js';
import type { Placed } from './outline.js';

/** A function or an operation, given directly or by the name of a member. */
export interface Reference {
  /** Looked up at each call, so that overriding and stubbing work. */
  readonly member: string | undefined;
  readonly isOnInstance: boolean;
  readonly value: unknown;
}

/** A step, a group or the validation, as the engine runs it. */
export class PlanNode implements Site {
  /** The track on which it runs. A wrapper of a whole call runs on both. */
  track: 'success' | 'failure' | 'both' = 'success';
  condition: Reference | undefined;
  fastForward = false;
  rollback: Reference | undefined;
  input: Reference | undefined;
  output: Reference | undefined;
  /** What the target was when it was checked, if a function. It spares each turn a slower test. */
  checkedFunction: unknown;
  /** What a group holds. */
  body: Body | undefined;
  /** For a group that an `around` option made, the name of its wrapper. Its own name is that of what it wraps. */
  wrapperName: string | undefined;

  constructor(
    readonly kind: Declaration['kind'] | 'accepts',
    readonly operation: string,
    readonly name: string,
    /** For a group its wrapper, and for the validation its schemas. */
    readonly target: Reference,
  ) {}
}

export interface Body {
  readonly nodes: readonly PlanNode[];
  readonly validation?: PlanNode | undefined;
}

/** All that a class runs, worked out once. */
export interface Plan extends Body, Site {
  /** The index of the last failure step that is in no group, or -1. */
  readonly lastFailureStep: number;
}

/** A static with this key lets a class have no steps, as an empty composition does. */
export const MAY_BE_EMPTY = Symbol('may be empty');

export function buildPlan(definition: Definition): Plan {
  const { owner, operation } = definition;
  const outline = definition.publish();
  const positions = { step: 0, group: 0 };
  const optional = (method: Method | undefined): Reference | undefined =>
    method === undefined ? undefined : referTo(owner, method);

  function toNode({ declaration: { kind, target, name, options }, members }: Placed): PlanNode {
    const noun = kind === 'group' ? kind : 'step';
    const position = ++positions[noun];
    const node = new PlanNode(kind, operation, name || `${noun} ${position}`, referTo(owner, target));
    if (kind === 'failure') node.track = kind;
    if (kind === 'group') node.body = { nodes: members.map(toNode) };
    node.fastForward = options.fastForward ?? false;
    node.rollback = optional(options.rollback);
    node.input = optional(options.input);
    node.output = optional(options.output);

    const outermost = wrap(owner, options.around, { nodes: [node] }, node) ?? node;
    outermost.condition = optional(options.if);
    return outermost;
  }

  const nodes = outline.list().map(toNode);
  if (nodes.length === 0 && !(MAY_BE_EMPTY in owner)) {
    throw fault('NO_STEPS', { operation }, "it has no steps. Declare one, as in static { this.step('save'); }.");
  }
  const schemas: readonly StandardSchema[] = outline.schemas;
  const validation = schemas[0] && new PlanNode('accepts', operation, 'accepts', referTo(owner, schemas));
  return { operation, nodes, validation, lastFailureStep: nodes.findLastIndex(({ track }) => track === 'failure') };
}

/** Puts a body inside one group for each wrapper of an `around` option, and gives the outermost. */
export function wrap(
  owner: Owner,
  wrappers: Method | readonly Method[] | undefined,
  body: Body,
  { operation, name, track }: Pick<PlanNode, 'operation' | 'name' | 'track'>,
): PlanNode | undefined {
  if (wrappers === undefined) return undefined;
  let group: PlanNode | undefined;
  for (const wrapper of [wrappers].flat().reverse()) {
    const inner = group ? { nodes: [group] } : body;
    group = new PlanNode('group', operation, name, referTo(owner, wrapper));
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
