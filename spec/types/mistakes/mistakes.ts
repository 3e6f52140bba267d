// Must not compile: the spec reads the compiler's messages.
import { compose, type Context, err, ok, operable, pipeline } from 'operable';

compose(
  () => ok({ id: 1 }),
  ({ id }: { id: string }) => ok(id),
);

operable<{ params: { id: number }; failure: number }>()
  .step(operable<{ params: { email: string } }>())
  .step(() => err('text'));

export class Typos extends operable() {
  static {
    this.step('laod');
    this.step('hidden');
    this.step('format', { name: 'with options' });
    this.step((text: string) => text);
    this.flow('load', 'load', 'prise');
  }
  static load() {}
  static format(text: string) {
    return text;
  }
  private hidden(_ctx: Context) {}
}

pipeline<{ isAdmin: boolean }>().step(({ params }) => params.isAdmin);
pipeline()
  .step(({ state }) => ok(state.user))
  .step(() => ok({ user: 1 }));
pipeline().step((ctx) => ctx.fail());
pipeline<{ id: number }>().step(operable<{ params: { phone: string } }>());

// A message prints a type as a hover does.
pipeline()
  .step(() => ok({ a: 1 }))
  .step(() => ok({ b: '' }), { if: () => true })
  .step(() => ok({ c: Boolean(1) }))
  .step(({ state, result }) => ok([state.other, result.other]));
