// The operation of the specs that kill and freeze workers. It has a loop, branches, a timeout, a sleep and a wait.
import { err, ok, oneOf, operable, parallel, retry, sequence, timeout } from 'operable';
import { sleep, waitFor } from 'operable/dbos';

export const LINES = [1, 2, 3, 4];

/**
 * `effect(name)` stands for a call to an outside service. `answer(ending)` plays whoever approves or cancels.
 * The param `ending` says how it goes.
 */
export function defineOrder(db, effect, answer) {
  const act = (name, then = () => {}) => {
    const step = async (ctx) => then(ctx, await effect([name, ctx.params.line].filter(Boolean).join(' ')));
    return Object.defineProperty(step, 'name', { value: name });
  };
  const save = ({ params }) =>
    db.client.query('INSERT INTO orders VALUES ($1, $2)', [params.order, params.line ?? 'order']);

  class Reserve extends operable() {}
  Reserve.step(act('check', ({ params }) => params.ending === 'sold out' && params.line === 2 && err('sold out')));
  Reserve.step(act('hold'), { rollback: act('undo hold') });
  Reserve.step(save, { around: db.transaction() }).step(({ params }) => ok(params.line * 10), { name: 'price' });

  const aborted = ({ signal }) => signal.aborted || new Promise((resolve) => signal.addEventListener('abort', resolve));
  // The first attempt is undone, so the second must charge anew.
  const attempts = new WeakMap();
  const count = (ctx, next) => next(ctx.set('attempt', attempts.set(ctx, (attempts.get(ctx) ?? 0) + 1).get(ctx)));
  const verify = ({ state, params }) => {
    if (state.attempt === 1) throw new Error('busy');
    return params.ending === 'declined' && err('declined');
  };

  class Order extends operable() {}
  Order.step(Reserve, {
    each: ({ params }) => LINES.map((line) => ({ ...params, line })),
    concurrency: 2,
    output: (lines) => ok({ prices: lines.map(({ result }) => result) }),
  });
  Order.around(parallel(), () => {
    Order.around(retry({ attempts: 2 }), () => {
      Order.step(act('charge'), { rollback: act('undo charge') }).step(verify, { around: count });
    });
    Order.around(sequence(), () => {
      Order.step(aborted, { around: timeout(20), catch: ({ code }) => ok({ quote: code }) });
      Order.around(oneOf(), () => {
        Order.step(act('by air'), { if: ({ state }) => state.quote !== 'TIMED_OUT' });
        Order.step(act('by road'), { rollback: act('undo by road') });
      });
    });
  });
  Order.step(sleep(20)).step(({ params }) => answer(params.ending), { name: 'ask' });
  Order.step(waitFor('approval', { timeout: 60_000 }));
  Order.step(save, { around: db.transaction() });
  Order.step(act('ship', ({ state }) => ok(`shipped for ${state.approval.by}`)));
  return Order;
}

const STATE = { prices: [10, 20, 30, 40], attempt: 2, quote: 'TIMED_OUT' };
const HOLDS = LINES.map((line) => `hold ${line}`);

/** How each kind of run ends, the outside calls that stand afterwards, and its rows. */
export const ENDINGS = {
  approved: {
    ending: {
      status: 'success',
      result: 'shipped for ada',
      state: { ...STATE, approval: { by: 'ada', at: new Date(0) } },
    },
    standing: ['by road', 'charge', ...HOLDS, 'ship'],
    rows: ['1', '2', '3', '4', 'order'],
  },
  cancelled: { ending: { code: 'CANCELLED' }, standing: [], rows: ['1', '2', '3', '4'] },
  declined: {
    ending: { status: 'failure', result: 'declined', state: STATE },
    standing: [],
    rows: ['1', '2', '3', '4'],
  },
  // Which lines had been saved by then is a matter of timing.
  'sold out': { ending: { status: 'failure', result: 'sold out', state: {} }, standing: [] },
};

/** What is left of a ledger's entries once each undo has cancelled one. An undo of nothing stays, too. */
export function standingIn(names) {
  const left = names.filter((name) => !/^(undo|check)/.test(name));
  for (const undo of names.filter((name) => name.startsWith('undo '))) {
    const index = left.indexOf(undo.slice(5));
    if (index < 0) left.push(undo);
    else left.splice(index, 1);
  }
  return left.sort();
}
