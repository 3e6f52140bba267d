// Tags say which kind of success or failure it was, and callbacks pick the ones that they want.
import { compose, err, ok } from 'operable';

const CheckAge = compose(({ age }: { age: number }) => {
  if (age < 18) return err('too young', 'minor');
  return ok('welcome', age < 65 ? 'adult' : 'senior');
});

for (const age of [16, 30, 70]) {
  CheckAge.call({ age })
    .onSuccess((ctx) => console.log(age, ctx.result))
    .onSuccess('senior', () => console.log(age, 'gets a discount'))
    .onFailure('minor', (ctx) => console.log(age, ctx.result));
}
