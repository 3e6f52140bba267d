import type { Frame, Task } from '../extension.js';
import { busy } from './errors.js';

/** First come, first served. It is taken without waiting when it is free, so `call` can use it too. */
export class Lock {
  #last: Promise<void> | undefined;

  *hold<T>(frame: Frame, task: Task<T>): Task<T> {
    const earlier = this.#last;
    if (earlier && frame.run.isSync) throw busy(frame.location);
    let release!: () => void;
    const own = (this.#last = new Promise((resolve) => (release = resolve)));
    try {
      if (earlier) yield earlier;
      return yield* task;
    } finally {
      if (this.#last === own) this.#last = undefined;
      release();
    }
  }

  /** Resolves when all who hold the lock or wait for it have finished. Absent when it is free. */
  get idle(): Promise<void> | undefined {
    return this.#last;
  }
}
