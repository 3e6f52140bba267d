import { expectTypeOf } from 'expect-type';
import { type Accepts, compose, type Context, operable, type Settings, type ValidationFailure } from 'operable';
import { z } from 'zod';

const schema = z.object({ age: z.string().transform(Number) });
export interface Enrolment extends Accepts<typeof schema> {
  failure: ValidationFailure;
}

export class Enrol extends operable<Enrolment>() {
  static {
    this.accepts(schema);
    this.step(this.prototype.load, { if: this.prototype.isAdult, rollback: this.prototype.load });
  }
  private load(ctx: Context<Enrolment>) {
    expectTypeOf(ctx.params.age).toBeNumber();
  }
  private isAdult(ctx: Context<Enrolment>) {
    return ctx.params.age >= 18;
  }
}

Enrol.call({ age: '36' });
// @ts-expect-error callers pass the input
Enrol.call({ age: 36 });
compose(Enrol).call({ age: '36' });
operable<{ params: { age: string } }>()
  .step(Enrol)
  .step(Enrol, { input: () => ({ age: '1' }) })
  .step(Enrol, { each: () => [{ age: '1' }] });
// @ts-expect-error so does a parent
operable<{ params: { age: number } }>().step(Enrol);

// A request body.
declare const body: unknown;
export class FromRequest extends operable<{ input: unknown; params: { age: number } }>() {}
FromRequest.call(body);
operable<{ params: { id: number } }>().step(FromRequest);
compose(FromRequest).call({ anything: 1 });

// Settings need not name `mistakes`.
export const settings: Settings = { strict: true, wrapTruthy: false, wrapFalsy: false, errorHandlers: [] };
