// A tour of the main entry that every runtime must finish with the same answer.
import { compose, err, formatTrace, ok, operable, retry } from 'operable';

export async function tour() {
  const events = [];
  class Pay extends operable() {
    static {
      this.step((ctx) => events.push(`hold ${ctx.params.id}`), { rollback: async () => events.push('release') });
      this.step('charge', { around: retry({ attempts: 2, delay: 1, when: () => true }) });
    }
    static async charge() {
      return err(`declined ${events.push('charge')}`);
    }
  }
  const paid = await Pay.callAsync({ id: 1 }, { trace: true, signal: AbortSignal.timeout(60_000) });

  // Often enough to become hot, which must also work where code generation is forbidden.
  const Double = compose(({ n }) => ok(n * 2));
  let sum = 0;
  for (let n = 0; n < 5000; n++) sum += Double.call({ n }).result;
  return JSON.stringify([events, paid.result, formatTrace(paid).includes('undo'), sum]);
}
