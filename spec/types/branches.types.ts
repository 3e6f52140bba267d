import { expectTypeOf } from 'expect-type';
import { type Context, err, ok, oneOf, operable, parallel, retry, sequence, timeout } from 'operable';

interface Line {
  params: { sku: string };
  result: number;
  failure: 'gone';
}
interface Cart {
  params: { lines: { sku: string }[] };
  state: { holds: number[] };
  failure: 'gone' | 'declined';
}
export class Reserve extends operable<Line>() {}

export class Checkout extends operable<Cart>() {
  static {
    this.step(Reserve, { each: (ctx) => ctx.params.lines, concurrency: 4 });
    this.step('reserve', { each: 'lines', rollback: () => {}, if: (ctx) => ctx.params.lines.length > 0 });
    this.step(Reserve, {
      each: async (ctx) => new Set(ctx.params.lines),
      output: (children, ctx) =>
        ctx.set(
          'holds',
          children.map((child) => child.result),
        ),
    });
    this.step(Reserve, {
      each: 'lines',
      keepGoing: true,
      output: (children) => expectTypeOf(children).toEqualTypeOf<Context<Line>[]>(),
    });
    this.around(parallel({ concurrency: 2 }), () => this.around(sequence(), () => {}), { undoInside: true });
    this.around(oneOf(), () => {}, { catch: 'explain', around: [retry({ attempts: 2 }), timeout(1)] });
    this.step(() => {}, { catch: (error, ctx) => (expectTypeOf(error).toBeUnknown(), ctx.fail('declined')) });
    this.step((ctx) => ctx.onRollback((given) => given.params.lines.length));
    this.step((parent) => Promise.all(parent.params.lines.map((line) => Reserve.callAsync(line, { parent }))));
    this.step(() => ok(), { catch: () => err('declined') });

    // @ts-expect-error the items are not the child's params
    this.step(Reserve, { each: () => [{ id: 1 }] });
    // @ts-expect-error one item is no list
    this.step(Reserve, { each: () => ({ sku: 'a' }) });
    // @ts-expect-error each excludes input
    this.step(Reserve, { each: 'lines', input: () => ({ sku: 'a' }) });
    // @ts-expect-error keepGoing needs output
    this.step(Reserve, { each: 'lines', keepGoing: true });
    // @ts-expect-error with keepGoing a child may have failed
    this.step(Reserve, { each: 'lines', keepGoing: true, output: (children) => children[0]?.result.toFixed() });
    // @ts-expect-error each is for operations
    this.step(() => {}, { each: 'lines' });
    // @ts-expect-error concurrency needs each
    this.step(Reserve, { input: () => ({ sku: 'a' }), concurrency: 2 });
    // @ts-expect-error misspelt handler
    this.step(() => {}, { catch: 'explian' });
    // @ts-expect-error a parent is a context
    Reserve.call({ sku: 'a' }, { parent: {} });
  }

  static reserve = Reserve;
  static lines(ctx: Context<Cart>) {
    return ctx.params.lines;
  }
  static explain(_error: unknown, ctx: Context<Cart>) {
    ctx.fail('declined');
  }
}
