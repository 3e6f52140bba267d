// Must not compile: the spec reads the compiler's messages.
import { compose, err, ok, operable } from 'operable';

compose(
  () => ok({ id: 1 }),
  ({ id }: { id: string }) => ok(id),
);

operable<{ params: { id: number }; failure: number }>()
  .step(operable<{ params: { email: string } }>())
  .step(() => err('text'));
