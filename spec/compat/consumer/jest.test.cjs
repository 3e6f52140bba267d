/* global expect, jest, test */
// eslint-disable-next-line @typescript-eslint/no-require-imports -- this is what is being tried
const { operable } = require('operable');

test('an operation runs, and its steps can be spied on', async () => {
  class Greet extends operable() {
    static greet(ctx) {
      ctx.set('seen', true).succeed(`Hello, ${ctx.params.name}`);
    }
  }
  // structuredClone gives an object of another realm than the test's.
  const params = structuredClone({ name: 'Ada' });
  const ctx = Greet.step('greet').call(params);
  expect([ctx.result, ctx.state, ctx.params === params]).toEqual(['Hello, Ada', { seen: true }, false]);

  jest.spyOn(Greet, 'greet').mockImplementation(async (stubbed) => stubbed.fail('stubbed'));
  expect((await Greet.callAsync()).result).toBe('stubbed');
});
