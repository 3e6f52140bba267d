import { expect } from 'chai';
import { compose, configure, err, ok } from 'operable';
import { captureConsole, define, expectRefusal, failing, heat, noop, passThrough, tick } from '../support/helpers.js';

const Fails = define((op) => op.step(failing('hunter2')));
const warningsOf = async (action) => (await captureConsole('warn', action)).map(([message]) => message);

// spec/integration/other-libraries.spec.ts has the real neverthrow, true-myth, Effect and Kysely.
describe('a likely mistake', () => {
  for (const [what, step, remedy] of [
    ['fail and then succeed', (ctx) => ctx.fail('hunter2').succeed('hunter2'), 'return ctx.fail'],
    ['fail and then ok', async (ctx) => ok(void ctx.fail('hunter2')), 'return ctx.fail'],
    ['a returned Error', () => new RangeError('hunter2'), 'Throw it'],
    ['a failed Result', () => ({ isErr: () => true }), "Operable's err()"],
    ['an array with a failed unlinked context', () => [1, Fails.call()], '{ parent: ctx }'],
    ['an array with an err()', () => [ok(), err('hunter2')], 'Return that failure'],
    ['an array with a promise', () => [tick()], 'Promise.all'],
    ['an operation', () => Fails, 'callAsync()'],
    ['an instance of one', () => new Fails(), 'callAsync()'],
  ]) {
    it(`warns once of ${what}, with no value, and goes on`, async () => {
      const Op = define((op) => op.step(step, { name: 'pay' }));
      const warnings = await warningsOf(async () =>
        expect((await (await heat(Op, 'callAsync')).callAsync()).isSuccess).to.equal(true),
      );
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.include('Op, step "pay"').and.include(remedy).and.not.include('hunter2');
    });
  }

  it('throws or is ignored, as configured, also in a wrapped value of a data step', async () => {
    const Op = define((op) => op.step((ctx) => ctx.fail().succeed()));
    configure({ mistakes: 'throw', strict: false, wrapTruthy: true });
    for (const Mistaken of [Op, Op, compose(() => new Error())]) expectRefusal(() => Mistaken.call(), 'LIKELY_MISTAKE');
    configure({ mistakes: 'ignore' });
    expect(await warningsOf(() => [Op.call(), compose(() => new Error()).call()])).to.deep.equal([]);
    expectRefusal(() => configure({ mistakes: true }), 'INVALID_CALL', "'warn', 'throw' or 'ignore'");
  });

  it('is not seen in what is meant', () => {
    configure({ mistakes: 'throw' });
    const Op = define((op) => {
      op.step(() => false)
        .step(() => [{ id: 1 }, null, ok()])
        .step(() => ({ isErr: false }));
      op.step((ctx) => Fails.call(ctx).succeed());
      op.step(failing()).failure(() => ok());
      op.step(noop, {
        around: [(ctx, next) => ctx.fail(next()).succeed(), passThrough],
        rollback: (ctx) => ctx.fail().succeed(),
      });
      op.step(failing('end'));
    });
    expect(Op.call().result).to.equal('end');
  });
});
