import type { Dialect } from '../adapter.js';

export const sqlite: Dialect = {
  defaultIsolation: 'serializable',
  hasOneIsolation: true,

  // Some errors, such as a full disk, end the transaction. While that is open, BEGIN is refused.
  async watch(run, { execute, end }) {
    try {
      return await run();
    } catch (error) {
      await execute('BEGIN').then(
        () => end('error', error),
        (refusal: Error) => /within a transaction/.test(refusal.message) || end('error', error),
      );
      throw error;
    }
  },

  // There is no connection to lose.
  isRefusal: () => true,
};
