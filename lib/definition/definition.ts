import { fault } from '../errors.js';
import { isThenable } from '../values.js';
import type { Binding } from './binding.js';
import { anchorOf, type Declaration, type Edit } from './declaration.js';
import { isOperation, lineageOf, nameOf, type Owner } from './members.js';
import { Outline } from './outline.js';

const DEFINITION = Symbol('definition');

/** Goes up when a class that has been planned is edited, which makes every plan stale. */
export const epoch = { current: 0 };

/** What one class has registered, apart from its parents. */
export class Definition {
  readonly operation: string;
  /** The group whose callback is running. */
  openGroup: Declaration | undefined;
  binding: Binding | undefined;
  /** The one instance that static calls use for instance steps. */
  instance: object | undefined;
  readonly #edits: Edit[] = [];
  #planned = false;
  #draft: { outline: Outline; inherited: number; applied: number } | undefined;

  constructor(readonly owner: Owner) {
    this.operation = nameOf(owner) || 'Operation';
  }

  add(edit: Edit): void {
    const hasAnchor = edit.kind === 'remove' || (edit.kind !== 'accepts' && anchorOf(edit) !== undefined);
    this.atomically(() => {
      this.#edits.push(edit);
      if (hasAnchor) this.#outline();
    });
  }

  addGroup(group: Declaration, register: unknown): void {
    const refuse = (): never => {
      const site = { operation: this.operation, name: group.name || undefined };
      throw fault('INVALID_STEP', site, 'around() takes a synchronous callback that declares the steps of the group.');
    };
    if (typeof register !== 'function') refuse();
    this.atomically(() => {
      this.add(group);
      this.openGroup = group;
      try {
        if (isThenable((register as () => unknown).call(this.owner))) refuse();
      } finally {
        this.openGroup = group.group;
      }
    });
  }

  /** A registration that throws leaves nothing behind. */
  atomically(edit: () => void): void {
    const count = this.#edits.length;
    if (this.#planned) epoch.current++;
    this.#planned = false;
    try {
      edit();
    } catch (error) {
      this.#edits.length = count;
      this.#draft = undefined;
      throw error;
    }
  }

  /** The outline to make a plan from. From now on, an edit of this class or a parent makes that plan stale. */
  publish(): Outline {
    const outline = this.#outline();
    this.#draft = undefined;
    for (const definition of this.#lineage()) definition.#planned = true;
    return outline;
  }

  /** The topmost class first, and this one last. */
  #lineage(): Definition[] {
    return (lineageOf(this.owner).filter(isOperation) as Owner[]).map(definitionOf).reverse();
  }

  /** Kept between anchored registrations, so that a long run of them stays linear. */
  #outline(): Outline {
    const parents = this.#lineage().slice(0, -1);
    const inherited = parents.reduce((count, parent) => count + parent.#edits.length, 0);
    if (this.#draft?.inherited !== inherited) {
      const outline = new Outline(this.operation);
      for (const parent of parents) for (const edit of parent.#edits) outline.apply(edit);
      this.#draft = { outline, inherited, applied: 0 };
    }
    const draft = this.#draft;
    for (; draft.applied < this.#edits.length; draft.applied++) draft.outline.apply(this.#edits[draft.applied] as Edit);
    return draft.outline;
  }
}

export function definitionOf(owner: Owner): Definition {
  const nearest = (owner as { [DEFINITION]?: Definition })[DEFINITION];
  if (nearest?.owner === owner) return nearest;
  const value = new Definition(owner);
  Object.defineProperty(owner, DEFINITION, { value });
  return value;
}
