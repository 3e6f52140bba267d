import { expectTypeOf } from 'expect-type';
import { compose, type Context, err, ok, operable, type Outcome, retry, run, runAsync } from 'operable';

interface User {
  id: number;
}
const find = ({ id }: { id: number }) => (id > 0 ? ok({ user: { id } as User }) : err('not found'));
const post = async ({ user, text }: { user: User; text: string; draft?: boolean }) =>
  text ? ok({ postId: user.id }) : err({ code: 422 });
const render = ({ postId }: { postId: number }): Outcome<string, 'broken'> => ok(`${postId}`);
const needsText = ({ user }: { user: string }) => ok(user);

type ParamsOf<Op extends { call: (...args: never[]) => { params: unknown } }> = ReturnType<Op['call']>['params'];

export const Publish = compose(find, post, render);
expectTypeOf<ParamsOf<typeof Publish>>().toEqualTypeOf<
  Readonly<{ id: number; text: string; draft?: boolean | undefined }>
>();
export const ctx = Publish.call({ id: 1, text: 'Hi' });
if (ctx.isSuccess) expectTypeOf(ctx.result).toBeString();
if (ctx.isFailure) expectTypeOf(ctx.result).toEqualTypeOf<'not found' | { readonly code: 422 } | 'broken'>();
expectTypeOf(ctx.getOrThrow('user')).toEqualTypeOf<User>();
// @ts-expect-error the text is missing
Publish.call({ id: 1 });

// Arrays, gaps and other compositions.
compose([find, null], undefined, [[compose(post)], false], render).call({ id: 1, text: 'Hi' });
compose().call();
// @ts-expect-error a step that may be skipped gives nothing for sure
compose(Math.random() > 0.5 && find, post).call({ id: 1, text: 'Hi' });
const listed = [find];
compose(listed).call({ id: 1 });
// @ts-expect-error the steps in a list still need their keys
compose(listed).call({});
compose(...listed).call({ id: 1 });

// A later step may give a key anew, with another type.
compose(
  ({ n }: { n: string }) => ok({ n: Number(n) }),
  ({ n }: { n: number }) => ok(n),
).call({ n: '1' });
// @ts-expect-error user is a User by then
compose(find, needsText);
// @ts-expect-error the same inside a composition
compose([find], compose(needsText));
// @ts-expect-error not a step
compose('find');

// A class reads its params from the call, never from the state.
class Mail extends operable<{ params: { user: User }; state: { sent: boolean }; failure: 'bounced' }>() {}
const Mailing = compose(find, Mail, ({ sent }: { sent: boolean }) => ok(sent));
// @ts-expect-error Mail needs the user as a param
Mailing.call({ id: 1 });
Mailing.call({ id: 1, user: { id: 1 } }).onFailure((c) =>
  expectTypeOf(c.result).toEqualTypeOf<'not found' | 'bounced'>(),
);

// A step that returns another operation's context.
compose(({ id }: { id: number }) => compose(find).callAsync({ id }), post)
  .call({ id: 1, text: 'Hi' })
  .onFailure((c) => expectTypeOf(c.result).toEqualTypeOf<'not found' | { readonly code: 422 }>());

// Steps without annotations are unchecked.
compose(
  ({ a }) => ok({ b: a + 1 }),
  (data, c) => c.succeed(data.b),
).call({ a: 1 });

// A composition is an operation like any other.
export class Outer extends operable<{ params: { id: number; text: string } }>() {
  static {
    this.step(Publish);
  }
}
export class FromState extends operable<{ params: { text: string }; state: { user: User } }>() {
  static {
    this.step(compose(post));
    // @ts-expect-error neither the params nor the state have an id
    this.step(Publish);
  }
}
export const use = (c: Context<{ params: { id: number; text: string } }>) => Publish.call(c);

// The runners.
export const answer = run([find, ({ user }: { user: User }) => ok(user.id)], {
  params: { id: 1 },
  around: retry({ attempts: 2 }),
  success: (id) => id,
  failure: (reason) => reason,
});
expectTypeOf(answer).toEqualTypeOf<number | 'not found'>();
expectTypeOf(runAsync(find, { params: { id: 1 }, success: async () => 1, failure: () => 2 })).toEqualTypeOf<
  Promise<number>
>();
// @ts-expect-error the params are missing
run(find, { success: () => 1, failure: () => 2 });
// @ts-expect-error user is a User by then
run([find, needsText], { params: { id: 1 }, success: () => 1, failure: () => 2 });
