import { expectTypeOf } from 'expect-type';
import { type Context, operable } from 'operable';
import { durable } from 'operable/dbos';

interface Order {
  params: { id: number };
  result: string;
}
class Checkout extends operable<Order>() {}

export const checkout = durable(Checkout);
expectTypeOf(checkout.callAsync({ id: 1 }, { id: 'one' })).toEqualTypeOf<Promise<Context<Order>>>();
expectTypeOf(
  durable(new Checkout())
    .enqueue({ id: 1 }, { queue: 'q' })
    .then((handle) => handle.result()),
).toEqualTypeOf<Promise<Context<Order>>>();
// @ts-expect-error wrong params
void checkout.callAsync({ id: '1' });
// @ts-expect-error the queue is missing
void checkout.enqueue({ id: 1 }, {});
