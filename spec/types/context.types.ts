import { expectTypeOf } from 'expect-type';
import { Context, operable } from 'operable';

interface Student {
  id: number;
}
export interface Signup {
  params: { name: string; homeSchooled?: boolean };
  state: { student: Student };
  result: { status: 201; id: number };
  failure: { status: 409 | 422; reason: string };
}
export class SignUp extends operable<Signup>() {}

// The flags and the status narrow the result.
export const ctx = SignUp.call({ name: 'Ada' });
if (ctx.isSuccess) expectTypeOf(ctx.result).toEqualTypeOf<Signup['result']>();
if (ctx.isFailure) expectTypeOf(ctx.result).toEqualTypeOf<Signup['failure']>();
if (ctx.isError) expectTypeOf(ctx.result).toBeUnknown();
if (ctx.status === 'failure') expectTypeOf(ctx.result.reason).toBeString();
// @ts-expect-error the result is not known to be a success
void ctx.result.id;

expectTypeOf(ctx.unwrap()).toEqualTypeOf<Signup['result']>();
expectTypeOf(ctx.match({ success: ({ id }) => id, failure: ({ reason }) => reason })).toEqualTypeOf<number | string>();
export const chained = ctx.onSuccess('a', 'b', (c) => c.result.id).onFailure((c) => c.result.reason);
// @ts-expect-error the failure handler is required
ctx.match({ success: () => 1 });

// The state.
expectTypeOf(ctx.state.student).toEqualTypeOf<Student | undefined>();
expectTypeOf(ctx.get('student')).toEqualTypeOf<Student | undefined>();
expectTypeOf(ctx.getOrThrow('student')).toEqualTypeOf<Student>();
// @ts-expect-error unknown key
ctx.get('studnet');
// @ts-expect-error unknown key
ctx.state.studnet = { id: 1 };
// @ts-expect-error wrong value
ctx.set('student', { id: '1' });
// @ts-expect-error the params are read-only
ctx.params.name = 'Eve';

// Results and failures.
ctx.succeed({ status: 201, id: 1 }, 'tag');
// @ts-expect-error wrong result
ctx.succeed({ status: 200, id: 1 });
// @ts-expect-error wrong failure
ctx.fail('no');

// Params.
// @ts-expect-error missing params
SignUp.call();
// @ts-expect-error missing key
void SignUp.callAsync({});
// @ts-expect-error wrong type
SignUp.call({ name: 1 });
// @ts-expect-error misspelt key
SignUp.call({ name: 'Ada', homeschooled: true });
// @ts-expect-error unknown option
SignUp.call({ name: 'Ada' }, { timeout: 1 });

// Chaining needs the next operation's params.
operable<{ params: { name: string } }>().call(ctx);
operable<{ params: { other?: string } }>().call(ctx);
operable().call(ctx);
SignUp.call(new Context());
// @ts-expect-error the context has no email
operable<{ params: { email: string } }>().call(ctx);

// By hand, and with no shape.
expectTypeOf(new Context<Signup>({ name: 'Ada' })).toEqualTypeOf<Context<Signup>>();
export const loose = operable().call({ anything: 1 });
loose.state.anything = loose.params.whatever;
loose.set('key', loose.getOrThrow('other').deep).fail(loose.result.status);
export const isContext = (value: unknown) => value instanceof Context && value.isSuccess;
