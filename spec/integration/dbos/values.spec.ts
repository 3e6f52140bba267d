import { isDeepStrictEqual } from 'node:util';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { expect } from 'chai';
import fc from 'fast-check';
import { z } from 'zod';
import { decode, encode } from '../../../lib/dbos/codec.js';
import { define, expectFault, noop, recorder, rejectionOf, throwing } from '../../support/helpers.js';
import { createDatabase } from '../server.js';
import { runAndReplay, withDurable } from './launch.js';

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  add(cents) {
    return (this.#cents += cents);
  }
}
class CardError extends TypeError {}

describe('what a durable run stores', function () {
  this.timeout(120_000);
  const { events, log, undoable } = recorder();
  let url;
  before(async () => (url = await createDatabase()));
  beforeEach(() => (events.length = 0));

  it('comes back as it was, for any plain value', () => {
    const values = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withUnicodeString: true,
    });
    const roundTrip = (value) => decode(JSON.parse(JSON.stringify(encode(value, 'value', { operation: 'Op' }))));
    fc.assert(
      fc.property(values, (value) => isDeepStrictEqual(roundTrip(value), value)),
      { seed: 6, numRuns: 2000 },
    );
  });

  it('keeps awkward keys and values, registered classes, and changes made in place', () => {
    DBOS.registerSerialization({
      name: 'Money',
      isApplicable: (value) => value instanceof Money,
      serialize: (money) => money.add(0),
      deserialize: (cents) => new Money(cents),
    });
    const values = {
      ['__proto__']: { constructor: [-0, NaN, '\0\ud800'] },
      then: undefined,
      bytes: Buffer.from('hi'),
      tagLike: ['date', 1],
    };
    const Op = define((op) => {
      op.step((ctx) => void Object.assign(ctx.state, values, { price: new Money(1) }));
      op.step((ctx) => void ctx.params.list.push(ctx.state.price.add(2))).step((ctx) =>
        ctx.succeed([ctx.params.list, ctx.state.price.add(0)]),
      );
    });
    return withDurable(url, [Op], async (op) => {
      const { result, state } = await runAndReplay(op, { list: [] });
      expect([result, state]).to.deep.equal([[[3], 3], { ...values, price: new Money(3) }]);
    });
  });

  const loop = { items: [] };
  loop.items.push(loop);
  for (const [store, phrase] of [
    [(ctx) => ctx.set('user', { greet: noop }), 'state.user.greet is a function'],
    [(ctx) => ctx.set('cart', new Map([[1, [new (class Item {})()]]])), 'state.cart[0][0] is an instance of Item'],
    [(ctx) => ctx.set('list', new (class List extends Array {})()), 'state.list is an instance of List'],
    [(ctx) => ctx.set('match', /(?<b>b)/.exec('ab')), 'state.match has properties'],
    [(ctx) => ctx.set('loop', loop), 'state.loop.items[0] contains itself'],
    [(ctx) => ctx.set('keys', { [Symbol('key')]: 1 }), 'state.keys has a symbol'],
    [(ctx) => ctx.set(Symbol('key'), 1), 'the state has a symbol'],
    [(ctx) => ctx.succeed(Symbol('result')), 'result is a symbol'],
  ]) {
    it(`refuses, and undoes the step, where ${phrase}`, () => {
      const Op = Object.assign(
        define((op) => op.step(...undoable('a', store)).step(log('never'))),
        { strict: false },
      );
      return withDurable(url, [Op], async (op) => {
        expectFault(await rejectionOf(op.callAsync({})), 'NOT_DURABLE', 'step "a"', phrase);
        expect(events).to.deep.equal(['a', 'undo a']);
      });
    });
  }

  for (const [when, wrapper] of [
    ['before a step', (ctx, next) => next(ctx.set('lock', noop))],
    ['after the last step', async (ctx, next) => ctx.set('lock', noop, await next())],
  ]) {
    it(`refuses, and undoes the run, when a wrapper stores a function ${when}`, () =>
      withDurable(url, [define((op) => op.step(...undoable('a')).step(noop, { around: wrapper }))], async (op) => {
        expectFault((await runAndReplay(op)).error, 'NOT_DURABLE', 'state.lock');
        expect(events).to.deep.equal(['a', 'undo a']);
      }));
  }

  it('keeps the properties of an error that are not enumerable', () =>
    withDurable(url, [define((op) => op.step(() => z.string().parse(1)))], async (op) => {
      expect((await runAndReplay(op)).error.issues[0].code).to.equal('invalid_type');
    }));

  it("keeps an exception's name, message, code, cause and built-in class, and says what it could not keep", () => {
    const error = Object.assign(new CardError('declined', { cause: new Error('inner') }), {
      name: 'CardError',
      code: 402,
      retry: noop,
    });
    return withDurable(
      url,
      [define((op) => op.step(throwing(error))), define((op) => op.step(throwing(noop)))],
      async (op, odd) => {
        const copy = (await runAndReplay(op)).error;
        expect(copy)
          .to.be.instanceOf(TypeError)
          .and.include({ name: 'CardError', message: 'declined', code: 402, stack: error.stack });
        expect([copy.cause.message, Object.keys(copy)]).to.deep.equal(['inner', ['name', 'code', 'retry']]);
        expect(copy.retry).to.match(/not stored.*is a function/);
        expect((await runAndReplay(odd)).error).to.match(/not stored/);
      },
    );
  });

  it('stores a large value once, not at every step', () => {
    const Op = define((op) =>
      op
        .step((ctx) => void ctx.set('rows', Array(10_000).fill('row')))
        .step(noop)
        .step((ctx) => void ctx.set('small', 1)),
    );
    return withDurable(url, [Op], async (op) => {
      await op.callAsync({}, { id: 'large' });
      const [first, ...later] = (await DBOS.listWorkflowSteps('large')).map(({ output }) => output.length);
      expect([first > 60_000, later.map((size) => size < 100)]).to.deep.equal([true, [true, true]]);
    });
  });
});
