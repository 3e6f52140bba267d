// `npm run start:checkout` runs one checkout that succeeds, and one that is undone.
import { formatTrace } from 'operable';
import { Checkout } from './checkout.js';

async function main(): Promise<void> {
  for (const payBy of ['invoice', 'card'] as const) {
    console.log(`\nPaying by ${payBy}:`);
    const params = { lines: [{ sku: 'pen' }, { sku: 'ink' }], coupon: 'WELCOME', payBy };
    const ctx = await Checkout.callAsync(params, { trace: true });
    console.log(`${formatTrace(ctx)}\n${ctx.status}: ${JSON.stringify(ctx.result)}`);
  }
}

void main();
