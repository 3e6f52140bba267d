import { expect, use } from 'chai';
import { Context } from 'operable';
import operableChai from 'operable/chai';
import { define, failing, throwing, thrownBy } from '../support/helpers.js';

use(operableChai);

describe('operable/chai', () => {
  const boom = new RangeError('boom');
  const ran = (step) =>
    Object.assign(
      define((op) => op.step(step, { name: 'pay' })),
      { strict: false },
    ).call({ password: 'hunter2' });
  const contexts = () => ({
    success: new Context().succeed({ id: 1 }),
    failure: ran(failing({ id: 1 })),
    error: ran(throwing(boom)),
  });
  const passes = (assert) => {
    try {
      return Boolean(assert());
    } catch {
      return false;
    }
  };

  for (const [assert, ...holdsFor] of [
    [(to) => to.succeed, 'success'],
    [(to) => to.succeed(), 'success'],
    [(to) => to.succeedWith({ id: 1 }), 'success'],
    [(to) => to.succeedWith({ id: 2 })],
    [(to) => to.failWith({ id: 1 }), 'failure'],
    [(to) => to.failWith(boom)],
    [(to) => to.failAt('pay'), 'failure', 'error'],
    [(to) => to.failAt('other')],
    [(to) => to.failAt(undefined)],
    [(to) => to.errorWith(boom), 'error'],
    [(to) => to.errorWith(RangeError), 'error'],
    [(to) => to.errorWith('boo'), 'error'],
    [(to) => to.errorWith(/^boom$/), 'error'],
    [(to) => to.errorWith(TypeError)],
    [(to) => to.errorWith('bang')],
    [(to) => to.errorWith({ id: 1 })],
  ]) {
    it(`${assert} holds for ${holdsFor.join(' and ') || 'nothing'}, and its negation for the rest`, () => {
      for (const [status, ctx] of Object.entries(contexts())) {
        const holds = holdsFor.includes(status);
        expect([passes(() => assert(expect(ctx).to)), passes(() => assert(expect(ctx).not.to))]).to.deep.equal([
          holds,
          !holds,
        ]);
      }
    });
  }

  it('says which step failed, and with what', () => {
    const { success, failure, error } = contexts();
    const messageOf = (assert) => thrownBy(assert).message;
    expect(messageOf(() => expect(failure).to.succeed())).to.equal(
      "expected the operation to succeed, but it failed at 'pay' with { id: 1 }",
    );
    expect(messageOf(() => expect(error).to.failWith(1))).to.equal(
      "expected the operation to fail with 1, but it had an error at 'pay' with RangeError: boom",
    );
    expect(messageOf(() => expect(success).not.to.succeed())).to.equal(
      'expected the operation not to succeed, but it succeeded with { id: 1 }',
    );
    expect(thrownBy(() => expect(success).to.succeedWith(2))).to.deep.include({
      showDiff: true,
      expected: 2,
      actual: { id: 1 },
    });
    expect(messageOf(() => expect(ran(throwing('text'))).not.to.errorWith('text'))).to.include("with 'text'");
  });

  it('refuses a promise even under negation, and a result given to succeed', () => {
    expect(() => expect(Promise.resolve()).not.to.succeed()).to.throw('await');
    expect(() => expect(new Context()).to.succeed(1)).to.throw('succeedWith');
  });
});
