import { expectTypeOf } from 'expect-type';
import {
  compose,
  type Context,
  err,
  ok,
  oneOf,
  operable,
  parallel,
  pipeline,
  retry,
  sequence,
  timeout,
  type ValidationFailure,
} from 'operable';
import { z } from 'zod';

type Ended<Op extends { call: (...args: never[]) => unknown }, Status> = Extract<
  ReturnType<Op['call']>,
  { status: Status }
>;
type ResultOf<Op extends { call: (...args: never[]) => unknown }> =
  Ended<Op, 'success'> extends { result: infer R } ? R : never;
type FailureOf<Op extends { call: (...args: never[]) => unknown }> =
  Ended<Op, 'failure'> extends { result: infer R } ? R : never;

interface Voucher {
  id: number;
}
declare const find: (code: string) => Promise<Voucher | undefined>;
declare const sometimes: boolean;
export class Credit extends operable<{
  params: { points: number };
  state: { entry: string };
  result: { balance: number };
  failure: 'frozen';
}>() {}

export class Redeem extends pipeline(z.object({ code: z.string(), points: z.string().transform(Number) }))
  .step(async ({ params }) => {
    expectTypeOf(params.points).toBeNumber();
    const voucher = await find(params.code);
    return voucher ? ok({ voucher }) : err('unknown code');
  })
  .around(retry({ attempts: 2 }), (group) =>
    group
      .step(({ state }) => ok({ hold: `${state.voucher.id}` }), { rollback: ({ state }) => state.hold.length })
      .step(Credit, { input: ({ params }) => ({ points: params.points }) }),
  )
  .step(({ state }) => {
    expectTypeOf(state).toEqualTypeOf<{ voucher: Voucher; hold: string; balance: number }>();
    return ok({ id: state.voucher.id });
  }) {}

expectTypeOf<ResultOf<typeof Redeem>>().toEqualTypeOf<{ id: number }>();
expectTypeOf<FailureOf<typeof Redeem>>().toEqualTypeOf<'unknown code' | 'frozen' | ValidationFailure>();
export const redeemed = new Redeem().callAsync({ code: 'A', points: '5' });
// @ts-expect-error callers pass the schema's input
Redeem.call({ code: 'A', points: 5 });

// The mistakes that a class lets through.
const start = pipeline<{ id: number }>();
// @ts-expect-error a key is read before it is set
start.step(({ state }) => ok(state.user)).step(() => ok({ user: 1 }));
const Silent = start.step(() => {});
// @ts-expect-error no step sets a result
void Silent.call({ id: 1 }).unwrap().id;
// @ts-expect-error a forgotten return cannot be written
start.step((ctx) => void ctx.fail('no'));
// @ts-expect-error nor can the track be set
start.step((ctx) => void ctx.succeed());
// @ts-expect-error nor a key be stored on the side
start.step((ctx) => void ctx.set('key', 1));
// @ts-expect-error a boolean is no outcome
start.step(({ params }) => params.id > 0);
// @ts-expect-error nor is one that comes later
start.step(async ({ params }) => params.id > 0 && err('no'));
// @ts-expect-error nor is another library's Result
start.step(() => ({ error: 'no', isErr: () => true, isOk: () => false }));
// @ts-expect-error nor is an Error
start.step(() => new Error('no'));
// @ts-expect-error the child needs points
start.step(Credit);
// @ts-expect-error wrong input
start.step(Credit, { input: () => ({ points: '1' }) });
// @ts-expect-error input is for operations
start.step(() => {}, { input: () => ({}) });
// @ts-expect-error unknown option
start.step(() => {}, { unless: () => true });
// @ts-expect-error a group's callback returns what it built
start.around(sequence(), (group) => void group.step(() => {}));

// Keys.
export const Loaded = start.step(() => ok({ a: 1 }));
Loaded.step(() => ok({ b: '' }), { if: ({ state }) => state.a > 0, name: 'maybe' })
  .step(() => (sometimes ? ok({ c: 1, d: 1 }) : ok({ c: '' })))
  .step(() => (sometimes ? ok({ e: 1 }) : undefined))
  .step(() => ok([1]))
  .step(() => ok(new Date()))
  .step(
    ({ state }) =>
      void expectTypeOf(state).toEqualTypeOf<{ a: number; b?: string; c: number | string; d?: number; e?: number }>(),
  );
Loaded.step(() => ok({ a: '' })).step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: string }>());
Loaded.step(() => ok({ a: '' }), { if: () => sometimes }).step(
  ({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: string | number }>(),
);
// An interface may be that of a class, whose instance is not merged.
start
  .step(() => ok({ id: 1 } as Voucher))
  .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ id?: number }>());

// Results.
export const Kept = Loaded.step(() => {}).step((ctx) => ctx.onRollback(({ state }) => state.a));
expectTypeOf<ResultOf<typeof Kept>>().toEqualTypeOf<{ a: number }>();
export const Early = Loaded.step(() => ok('cached'), { if: () => sometimes, fastForward: true })
  .step((ctx) => (sometimes ? ctx.halt() : ok(1)))
  .step(({ result }) => ok(result > 0));
expectTypeOf<ResultOf<typeof Early>>().toEqualTypeOf<string | { a: number } | boolean>();

// Failure steps.
export const Recovers = Loaded.step(() => (sometimes ? ok({ b: 1, c: 1 }) : err('gone')))
  .failure(({ state, result }) => {
    expectTypeOf(state).toEqualTypeOf<{ a: number; b?: number; c?: number }>();
    expectTypeOf(result).toEqualTypeOf<'gone'>();
  })
  .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; b: number; c: number }>())
  .failure(() => (sometimes ? ok({ b: 0 }) : err('worse')))
  .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; b: number; c?: number }>());
expectTypeOf<FailureOf<typeof Recovers>>().toEqualTypeOf<'gone' | 'worse'>();
expectTypeOf<ResultOf<typeof Recovers>>().toEqualTypeOf<{ b: number; c: number } | { b: number }>();

// catch and wrappers.
export const Caught = start
  .step(() => ok({ a: 1, b: 1 }), {
    catch: () => (sometimes ? ok({ a: 0 }) : err('down')),
    around: [retry({ attempts: 2 }), timeout(1), (ctx, next) => (ctx.params.id ? next() : err('no id'))],
    undoInside: true,
  })
  .around(
    (_ctx, next) => (sometimes ? err('locked') : next()),
    (group) => group.step(() => ok({ c: 1 })),
    { rollback: ({ state }) => state.c.toFixed() },
  )
  .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; b?: number; c: number }>());
expectTypeOf<FailureOf<typeof Caught>>().toEqualTypeOf<'down' | 'no id' | 'locked'>();

// Nested operations and linked calls.
export const Nests = pipeline<{ id: number; points: number }>()
  .step(Loaded)
  .step(Credit)
  .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; entry?: string }>())
  .step(Credit, { output: (child) => ok({ left: child.result.balance }) })
  .step((parent) => Redeem.callAsync({ code: '', points: '' }, { parent }))
  .step((parent) => Promise.all([Recovers.callAsync({ id: 1 }, { parent })]))
  .step(({ state }) => ok(state.left + state.id));
expectTypeOf<FailureOf<typeof Nests>>().toEqualTypeOf<FailureOf<typeof Redeem> | 'gone' | 'worse'>();

// each.
export const Each = start.step(Credit, { each: ({ params }) => [{ points: params.id }], concurrency: 2 });
expectTypeOf<ResultOf<typeof Each>>().toEqualTypeOf<{ balance: number }[]>();
expectTypeOf<FailureOf<typeof Each>>().toEqualTypeOf<'frozen'>();
export const KeepsGoing = start.step(Credit, {
  output: (children) => ok({ failed: children.filter((child) => child.isFailure).length }),
  keepGoing: true,
  each: async () => [{ points: 1 }],
});
expectTypeOf<ResultOf<typeof KeepsGoing>>().toEqualTypeOf<{ failed: number }>();
expectTypeOf<FailureOf<typeof KeepsGoing>>().toBeNever();
// @ts-expect-error wrong items
start.step(Credit, { each: () => [{ id: 1 }] });
// @ts-expect-error keepGoing needs output
start.step(Credit, { each: () => [], keepGoing: true });
// @ts-expect-error each excludes input
start.step(Credit, { each: () => [], input: () => ({ points: 1 }) });

// parallel and oneOf.
export const AtOnce = Loaded.around(parallel(), (group) =>
  group
    .step(() => ok({ b: 1 }))
    .around(sequence(), (inner) =>
      inner
        .step(() => ok({ c: 1 }))
        .step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; c: number }>()),
    ),
).step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; b: number; c: number }>());
expectTypeOf<ResultOf<typeof AtOnce>>().toEqualTypeOf<{ c: number }>();
export const Chooses = Loaded.around(oneOf(), (group) =>
  group
    .step(() => ok({ card: 1 }), { if: () => sometimes })
    .step(({ state }) => ok({ invoice: (expectTypeOf(state).toEqualTypeOf<{ a: number }>(), 1) })),
).step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a: number; card?: number; invoice?: number }>());
expectTypeOf<ResultOf<typeof Chooses>>().toEqualTypeOf<{ card: number } | { invoice: number }>();
export const MayChoose = Loaded.around(oneOf(), (group) => group.step(() => ok('card'), { if: () => sometimes }));
expectTypeOf<ResultOf<typeof MayChoose>>().toEqualTypeOf<{ a: number } | string>();
// @ts-expect-error a branch does not see what its sibling stores
Loaded.around(parallel(), (group) => group.step(() => ok({ b: 1 })).step(({ state }) => ok(state.b)));
// @ts-expect-error a failure step is no branch
Loaded.around(parallel(), (group) => group.failure(() => {}));

// A step that an anchor moves cannot count on any key.
Loaded.step(({ state }) => void expectTypeOf(state).toEqualTypeOf<{ a?: number }>(), { before: 'step 1' });

// A pipeline is an operation like any other.
export const Composed = compose(Loaded, ({ a }: { a: number }) => ok(`${a}`));
expectTypeOf(Composed.call({ id: 1 }).unwrap()).toBeString();
export class Outer extends operable<{ params: { code: string; points: string } }>() {
  static {
    this.step(Redeem).step(Loaded, { input: () => ({ id: 1 }), output: (child) => child.result.a });
    // @ts-expect-error it needs an id
    this.step(Loaded);
  }
}
export const asContext: Context<{ failure: 'frozen' }> = Each.call({ id: 1 });
export class Lenient extends Loaded {
  static override strict = false;
}
