import { expectTypeOf } from 'expect-type';
import { type Context, err, type Next, ok, operable, retry } from 'operable';
import { z } from 'zod';

interface Order {
  params: { id: number; note?: string };
  state: { total: number; currency: 'EUR' | 'USD' };
  result: { receipt: string; status: 201 };
  failure: { reason: 'declined' | 'empty'; items?: number[] };
}

class NeedsId extends operable<{ params: { id: number }; state: { row: string }; result: number }>() {}
class NeedsEmail extends operable<{ params: { email: string } }>() {}
class NeedsTextId extends operable<{ params: { id: string } }>() {}
class Shapeless extends operable() {}
const reusable = (ctx: Context<{ params: { id: number } }>) => ctx.params.id;
const untyped = (ctx: Context) => ctx.state.anything;

export class Checkout extends operable<Order>() {
  static {
    this.accepts(z.object({ id: z.number() }));
    this.step('load', { if: 'isOpen', rollback: 'unload', around: ['wrap', retry({ attempts: 2 })] });
    this.step('pay').step('child').step('injected').failure('explain');
    this.step(reusable).step(untyped).step(NeedsId).step(new NeedsId()).step(Shapeless);
    this.step((ctx) => expectTypeOf(ctx).toEqualTypeOf<Context<Order>>(), { if: async (ctx) => ctx.params.id > 0 });
    this.step(function (ctx) {
      return this.isOpen(ctx);
    });
    this.around('wrap', () => this.step('load'), { name: 'group' });
    this.around(
      (ctx, next) => ctx.params.id && next(),
      () => {},
    );
    this.step(NeedsEmail, { input: (ctx) => ({ email: `${ctx.params.id}` }) });
    this.step(NeedsId, { output: (child, ctx) => ctx.set('total', child.result) });
    this.step('child', { input: async () => ({ id: 1 }), output: (child) => expectTypeOf(child.result).toBeNumber() });
    this.step(() => ok({ total: 1, currency: 'EUR' }))
      .step(() => ok({ receipt: 'r', status: 201 }))
      .step(() => ok());
    this.step(async (ctx) => (ctx.params.id ? err({ reason: 'empty', items: [1] }) : undefined));
    this.step((): unknown => 1);
    this.flow('price', (data) => ok({ total: data.total + data.id }), NeedsId);
    this.flow((data, ctx) => ok(data.total + ctx.params.id), { name: 'sum', rollback: 'unload' });

    this.flow(() => ok({ total: JSON.parse('1') }));

    // @ts-expect-error no input is no excuse
    this.step(NeedsEmail, { input: undefined });
    // @ts-expect-error misspelt step
    this.step('laod');
    // @ts-expect-error misspelt condition
    this.step('load', { if: 'isOpne' });
    // @ts-expect-error misspelt data step
    this.flow('price', 'prise');
    // @ts-expect-error wrong signature
    this.step('format');
    // @ts-expect-error a wrapper is no step
    this.step('wrap');
    // @ts-expect-error not a method
    this.step('limit');
    // @ts-expect-error a registrar
    this.step('call');
    // @ts-expect-error unknown option
    this.step('load', { unless: 'isOpen' });
    // @ts-expect-error input is for operations
    this.step('load', { input: () => ({}) });
    // @ts-expect-error the child needs an email
    this.step(NeedsEmail);
    // @ts-expect-error the child needs another type of id
    this.failure(NeedsTextId);
    // @ts-expect-error the field's operation needs an email
    this.step('mailer');
    // @ts-expect-error wrong input
    this.step(NeedsEmail, { input: () => ({ email: 1 }) });
    // @ts-expect-error wrong failure
    this.step(() => err('declined'));
    // @ts-expect-error wrong failure, from a method
    this.step('decline');
    // @ts-expect-error wrong result
    this.step(() => ok('receipt'));
    // @ts-expect-error unknown state key
    this.flow(() => ok({ totl: 1 }));
    // @ts-expect-error wrong state value
    this.flow(() => ok({ total: '1' }));
    // @ts-expect-error wrong literal in the result
    this.step(() => ok({ receipt: 'r', status: 200 }));
    // @ts-expect-error unknown key of the data
    this.flow((data) => ok(data.missing));
    // @ts-expect-error no schema
    this.accepts({});
  }

  static limit = 3;
  static child = NeedsId;
  static mailer = NeedsEmail;
  injected = new NeedsId();

  static async load(ctx: Context<Order>) {
    ctx.state.total = ctx.params.id;
  }
  static unload() {}
  static isOpen(ctx: Context<Order>) {
    return ctx.params.id > 0;
  }
  static wrap(_ctx: Context<Order>, next: Next) {
    return next();
  }
  static format(text: string) {
    return text;
  }
  static decline() {
    return err({ reason: 'other' });
  }
  static explain(ctx: Context<Order>) {
    return ctx.fail({ reason: 'declined' });
  }
  pay(ctx: Context<Order>) {
    return ctx.succeed({ receipt: 'r', status: 201 });
  }
  price({ id }: { id: number }) {
    return ok({ total: id });
  }
}

expectTypeOf(Checkout.step('load')).toEqualTypeOf<typeof Checkout>();
expectTypeOf(new Checkout().callAsync({ id: 1 })).toEqualTypeOf<Promise<Context<Order>>>();

export class Express extends Checkout {
  static override strict = false;
  static {
    this.step('hurry', { before: 'load' }).step('pay').removeStep('child');
  }
  static hurry() {}
}

// With no shape, names are still checked and all else is free.
export class Easy extends operable() {
  static {
    this.step('typed')
      .step(NeedsEmail)
      .step((ctx) => ctx.fail(ctx.params.anything));
    this.flow(
      'data',
      ({ a, b }) => ok(a + b),
      () => err(1),
    );
    // @ts-expect-error misspelt step
    this.step('typd');
  }
  static typed(ctx: Context<Order>) {
    return ctx;
  }
  data({ user }: { user: { id: number } }) {
    return ok(user);
  }
}

// A base class keeps its constructor, statics and members.
export class Service {
  static table = 'orders';
  constructor(readonly db: { url: string }) {}
}
export class Mixed extends operable<Order, typeof Service>(Service) {
  static {
    this.step('save');
  }
  save() {
    return this.db.url + Mixed.table;
  }
}
export class MixedLoosely extends operable(Service) {}
expectTypeOf(new Mixed({ url: '' }).call({ id: 1 })).toEqualTypeOf<Context<Order>>();
expectTypeOf(Mixed.call({ id: 1 })).toEqualTypeOf<Context<Order>>();
expectTypeOf(new MixedLoosely({ url: '' }).db.url).toBeString();
// @ts-expect-error the constructor needs its argument
new Mixed();
// @ts-expect-error wrong params
Mixed.call({ id: '1' });

// Params that are a union stay one.
operable<{ params: { kind: 'a'; a: 1 } | { kind: 'b' }; state: { b: 2 } }>().flow((data) =>
  ok(data.kind === 'a' ? data.a : data.b),
);
