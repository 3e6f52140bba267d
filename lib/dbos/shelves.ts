// Where checkpoints are kept. Those of work that runs at once are made in no fixed order, so each holds its address,
// and is found by that. All others are found by their position.
import { AsyncResource } from 'node:async_hooks';
import { DBOS } from '@dbos-inc/dbos-sdk';
import type { Checkpoint, Entries } from './format.js';
import type { Journal } from './journal.js';

export interface Kept {
  readonly name: string;
  readonly checkpoint: Checkpoint;
  /** The id of its DBOS step. */
  readonly stepId: number;
  /** When it was stored, if an earlier pass did that and the time has been read. */
  readonly time?: number | undefined;
}

export type Make = () => Promise<Checkpoint>;

export interface Shelf {
  /** What earlier passes stored, by address. It is complete once `load` has ended. */
  readonly byAddress: ReadonlyMap<string, Kept>;
  load(): Promise<void>;
  /** The checkpoint at the next position: the stored one, or else the one that `make` gives, once it is stored. */
  next(name: string, make: Make): Promise<Kept>;
  /** Stores a checkpoint that has an address. */
  add(name: string, make: Make): Promise<Kept>;
  /** Stands around the outermost work that runs at once. Positions go on after the checkpoint that `work` gives. */
  byAddressDuring(work: () => Promise<Kept>): Promise<void>;
  /** What an earlier pass stored at the position that was last asked for, and at the next. */
  aroundPosition(): [last: Kept | undefined, next: Kept | undefined];
}

const outsideWorkflows = new AsyncResource('operable');

/** Inside a workflow, a question to DBOS would itself become a checkpoint. */
export function atTopLevel<T>(work: () => T): T {
  return outsideWorkflows.runInAsyncScope(work);
}

type StoredSteps = NonNullable<Awaited<ReturnType<typeof DBOS.listWorkflowSteps>>>;

/** The DBOS steps of the journal's run, or of another. */
export async function storedSteps(journal: Journal, id = journal.id): Promise<StoredSteps> {
  return (await journal.persistently(() => atTopLevel(() => DBOS.listWorkflowSteps(id)))) ?? [];
}

/** The steps of a DBOS workflow. */
export class WorkflowShelf implements Shelf {
  readonly byAddress = new Map<string, Kept>();
  readonly #byId = new Map<number, Kept>();
  readonly #journal: Journal;
  #loading: Promise<void> | undefined;
  #freeId = 0;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  load(): Promise<void> {
    return (this.#loading ??= this.#read());
  }

  next(name: string, make: Make): Promise<Kept> {
    return this.#step(this.#journal.context.nextStepId++, name, make);
  }

  add(name: string, make: Make): Promise<Kept> {
    return this.#step(this.#freeId++, name, make);
  }

  async byAddressDuring(work: () => Promise<Kept>): Promise<void> {
    const { context } = this.#journal;
    this.#freeId = Math.max(this.#freeId, context.nextStepId);
    context.nextStepId = (await context.withoutStepIds(work)).stepId + 1;
  }

  aroundPosition(): [Kept | undefined, Kept | undefined] {
    const { nextStepId } = this.#journal.context;
    return [this.#byId.get(nextStepId - 1), this.#byId.get(nextStepId)];
  }

  async #step(stepId: number, name: string, make: Make): Promise<Kept> {
    const output = await this.#journal.step(stepId, name, async () => JSON.stringify(await make()));
    return { name, stepId, checkpoint: JSON.parse(output) as Checkpoint };
  }

  async #read(): Promise<void> {
    const steps = await storedSteps(this.#journal);
    for (const { functionID: stepId, name, output, completedAtEpochMs: time } of steps) {
      // A wrapper may have made steps of its own, so only an output that begins with an address is read.
      const hasAddress = typeof output === 'string' && output.startsWith('{"at":');
      const checkpoint = (hasAddress ? JSON.parse(output) : {}) as Checkpoint;
      const kept = { name, checkpoint, stepId, time };
      if (checkpoint.at !== undefined) this.byAddress.set(checkpoint.at, kept);
      this.#byId.set(stepId, kept);
      this.#freeId = Math.max(this.#freeId, stepId + 1);
    }
  }
}

/** The entries of one transaction's checkpoint: all still to be made, or all stored. */
export class TransactionShelf implements Shelf {
  readonly byAddress = new Map<string, Kept>();
  readonly #inOrder: Kept[] = [];
  readonly #journal: Journal;
  #position = 0;

  constructor(
    journal: Journal,
    readonly entries: Entries,
    readonly isReplay: boolean,
  ) {
    this.#journal = journal;
    for (const [name, checkpoint] of entries) {
      if (checkpoint.at === undefined) this.#inOrder.push({ name, checkpoint, stepId: 0 });
      else this.byAddress.set(checkpoint.at, { name, checkpoint, stepId: 0 });
    }
  }

  async load(): Promise<void> {}

  async next(name: string, make: Make): Promise<Kept> {
    const kept = this.#inOrder[this.#position++];
    if (kept && kept.name !== name) throw this.#journal.stopAsDiverged(name, kept.name);
    return kept ?? this.add(name, make);
  }

  async add(name: string, make: Make): Promise<Kept> {
    if (this.isReplay) throw this.#journal.stopAsDiverged(name);
    const checkpoint = await make();
    this.entries.push([name, checkpoint]);
    return { name, checkpoint, stepId: 0 };
  }

  async byAddressDuring(work: () => Promise<Kept>): Promise<void> {
    await work();
  }

  aroundPosition(): [undefined, Kept | undefined] {
    return [undefined, this.#inOrder[this.#position]];
  }
}
