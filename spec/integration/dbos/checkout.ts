// The operation of the crash specs. The fixture of format 1 was made from it, so its steps must stay as they are.
import { err, ok, operable, retry } from 'operable';
import { z } from 'zod';

/** `effect(name)` is awaited wherever a real checkout would act on the world. */
export function defineCheckout(db, effect) {
  const act = (name, then = () => {}) =>
    Object.defineProperty(async (ctx) => then(ctx, await effect(name)), 'name', { value: name });
  const insert = (name) =>
    Object.defineProperty(
      async (ctx) => {
        await db.client.query('INSERT INTO orders VALUES ($1, $2)', [ctx.params.order, name]);
        await effect(name);
      },
      'name',
      { value: name },
    );

  class Reserve extends operable() {}
  Reserve.step(
    act('hold', (ctx) => ok({ held: new Set([ctx.params.item]) })),
    { rollback: act('release') },
  );

  class Checkout extends operable() {}
  Checkout.accepts(z.object({ order: z.string(), ending: z.string(), quantity: z.coerce.bigint().default(2n) }));
  Checkout.step(
    act('price', (ctx) => ok({ total: ctx.params.quantity * 50n, at: new Date(0), lines: new Map([[1, undefined]]) })),
  );
  Checkout.step(Reserve, { input: act('input', () => ({ item: 'book' })) });
  Checkout.step(
    act('charge', (ctx) => void ctx.state.lines.set(2, 'charged')),
    { if: act('isPayable', () => true), rollback: act('refund') },
  );
  Checkout.around(db.transaction(), () => {
    Checkout.step(insert('order'), { rollback: act('unorder') });
    Checkout.step(insert('invoice'), { around: db.transaction() });
  });
  const ship = (ctx) => {
    if (ctx.params.ending === 'throws') throw Object.assign(new RangeError('no van'), { code: 'VAN' });
    return ctx.params.ending === 'succeeds' ? ok('shipped', 'van') : err('no van', 'shipping');
  };
  Checkout.step(act('ship', ship), { around: retry({ attempts: 2 }) });
  Checkout.failure(act('byPost', (ctx) => ctx.params.ending === 'recovers' && ok('posted')));
  Checkout.step(act('confirm', (ctx) => void delete ctx.state.at));
  return Checkout;
}

export const ENDINGS = ['succeeds', 'recovers', 'is undone', 'throws'];
