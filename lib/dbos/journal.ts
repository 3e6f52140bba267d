import { DBOS, Error as Errors } from '@dbos-inc/dbos-sdk';
import { assertStillOwnsWorkflow } from '@dbos-inc/dbos-sdk/datasource';
import type { Run } from '../extension.js';
import type { Entries } from './format.js';

/** Where one run's checkpoints go and come from: DBOS, or the transaction that is open. */
export class Journal {
  /** True while user code runs. What it calls is part of its checkpoint. */
  isInCall = false;
  #count = 0;
  #open: { entries: Entries; isReplay: boolean } | undefined;

  /** The run whose checkpoints these are, from its first activity on. */
  run!: Run;

  constructor(readonly id: string) {}

  /** The number of the next checkpoint. Absent inside a transaction, whose checkpoint holds the others. */
  get nextStep(): number | undefined {
    return this.#open ? undefined : this.#count;
  }

  /** The checkpoint at this place: the stored one, or else the one that `make` gives, once it is stored. */
  async checkpoint<T extends Entries[number][1]>(name: string, make: () => Promise<T>): Promise<T> {
    const open = this.#open;
    if (!open) this.#count++;
    return this.#stopOnError(async () => {
      if (!open) return JSON.parse(await DBOS.runStep(async () => JSON.stringify(await make()), { name })) as T;
      if (!open.isReplay) {
        const made = await make();
        open.entries.push([name, made]);
        return made;
      }
      const [storedName, stored] = open.entries.shift() ?? [];
      if (storedName !== name) throw new Errors.DBOSUnexpectedStepError(this.id, 0, name, storedName ?? 'none');
      return stored as T;
    });
  }

  /** Runs `work` with its checkpoints going to `entries`, or coming from them. */
  async within<T>(entries: Entries, isReplay: boolean, work: () => T): Promise<Awaited<T>> {
    const outer = this.#open;
    this.#open = { entries, isReplay };
    try {
      return await work();
    } finally {
      this.#open = outer;
    }
  }

  checkOwnership(): Promise<void> {
    return this.#stopOnError(() => assertStillOwnsWorkflow(this.id));
  }

  throwIfStopped(): void {
    if (this.run.stopped) throw this.run.stopped;
  }

  /** An error of DBOS is no error of the operation. It ends this worker's part, with no failure step or rollback. */
  async #stopOnError<T>(work: () => Promise<T>): Promise<T> {
    this.throwIfStopped();
    try {
      return await work();
    } catch (error) {
      throw (this.run.stopped ??= error as Error);
    }
  }
}
