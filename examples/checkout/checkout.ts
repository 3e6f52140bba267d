// A checkout with a loop, two steps at once, a choice and a timeout.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, err, oneOf, operable, parallel, retry, timeout } from 'operable';

interface Line {
  params: { sku: string };
}

interface Cart {
  params: { lines: Line['params'][]; coupon: string; payBy: 'card' | 'invoice' };
  state: { shipping: number; discount: number };
  result: { total: number };
  failure: 'the bank did not answer';
}

class Reserve extends operable<Line>() {
  static {
    this.step('hold', { rollback: (ctx) => console.log(`released ${ctx.params.sku}`) });
  }

  static async hold(ctx: Context<Line>): Promise<void> {
    await sleep(5);
    console.log(`held ${ctx.params.sku}`);
  }
}

export class Checkout extends operable<Cart>() {
  static {
    this.step(Reserve, { each: (ctx) => ctx.params.lines, concurrency: 4 });
    this.around(parallel(), () => {
      this.step('quoteShipping');
      this.step('redeemCoupon', { rollback: 'restoreCoupon' });
    });
    this.around(oneOf(), () => {
      this.step('charge', {
        if: (ctx) => ctx.params.payBy === 'card',
        rollback: () => console.log('refunded'),
        around: [retry({ attempts: 2 }), timeout(50)],
        catch: () => err('the bank did not answer'),
      });
      this.step('sendInvoice');
    });
    this.step('confirm');
  }

  static async quoteShipping(ctx: Context<Cart>): Promise<void> {
    ctx.state.shipping = await sleep(5, 4);
  }

  static async redeemCoupon(ctx: Context<Cart>): Promise<void> {
    ctx.state.discount = await sleep(5, 10);
    console.log(`redeemed ${ctx.params.coupon}`);
  }

  static restoreCoupon(ctx: Context<Cart>): void {
    console.log(`restored ${ctx.params.coupon}`);
  }

  /** This bank takes a minute. The signal ends the wait when the timeout runs out. */
  static async charge(ctx: Context<Cart>): Promise<void> {
    await sleep(60_000, undefined, { signal: ctx.signal });
  }

  static sendInvoice(): void {
    console.log('sent the invoice');
  }

  static confirm(ctx: Context<Cart>): void {
    ctx.succeed({ total: 20 * ctx.params.lines.length + ctx.getOrThrow('shipping') - ctx.getOrThrow('discount') });
  }
}
