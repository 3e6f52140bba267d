import { inspect } from 'node:util';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { configure, Context, ok } from 'operable';
import { define, expectFault, expectRefusal, noop, recorder, throwing, thrownBy } from '../support/helpers.js';

describe('Context', () => {
  const errored = (error) => {
    configure({ strict: false });
    return define((op) => op.step(throwing(error))).call();
  };

  it('starts on the success track, with nothing in it', () => {
    const ctx = new Context();
    expect([ctx.params, ctx.state, ctx.result, ctx.tags, new Context(null).params]).to.deep.equal([{}, {}, {}, [], {}]);
    expect([ctx.status, ctx.lastStep, ctx.failedStep, ctx.signal]).to.deep.equal([
      'success',
      undefined,
      undefined,
      undefined,
    ]);
  });

  it('has exactly one flag set', () => {
    const flags = (ctx) => [ctx.isSuccess, ctx.isFailure, ctx.isError];
    expect(flags(new Context())).to.deep.equal([true, false, false]);
    expect(flags(new Context().fail())).to.deep.equal([false, true, false]);
    expect(flags(errored('x'))).to.deep.equal([false, false, true]);
  });

  it('shares no result between contexts', () => {
    const ctx = new Context();
    ctx.result.leak = true;
    expect([ctx.result, new Context().result]).to.deep.equal([{ leak: true }, {}]);
  });

  it('copies plain params of any realm, and keeps a class instance', () => {
    for (const params of [{ a: 1 }, Object.assign(Object.create(null), { a: 1 }), runInNewContext('({ a: 1 })')]) {
      new Context(params).params.a = 2;
      expect([params.a, Object.isFrozen(params)]).to.deep.equal([1, false]);
    }
    const dto = new (class Dto {})();
    expect(new Context(dto).params).to.equal(dto);
  });

  it('has one store behind state, get, set, has and getOrThrow, apart from the params', () => {
    const ctx = new Context({ param: 1 }).set('a', 1).set('unset', undefined);
    ctx.state.b = 2;
    expect([ctx.state.a, ctx.get('b'), ctx.getOrThrow('b'), ctx.getOrThrow('unset')]).to.deep.equal([
      1,
      2,
      2,
      undefined,
    ]);
    expect([ctx.has('unset'), ctx.has('param')]).to.deep.equal([true, false]);
  });

  it('lists the keys that are set when one is missing', () => {
    const Op = define((op) => op.step((ctx) => ctx.set('user', 1).getOrThrow('usr'), { name: 'load' }));
    expectRefusal(() => Op.call(), 'MISSING_STATE', 'Op, step "load"', '"usr"', '["user"]');
    expectRefusal(() => new Context().getOrThrow('a'), 'MISSING_STATE', 'Context:');
  });

  for (const key of ['error', 'success', 'result', 'then', 'constructor', '__proto__', 'toString']) {
    it(`treats "${key}" as an ordinary key`, async () => {
      const value = () => {};
      const Op = define((op) => {
        op.step((ctx) => void expect([ctx.has(key), ctx.get(key)]).to.deep.equal([false, undefined]));
        op.step((ctx) => ctx.set(key, 1)).flow(() => ok({ [key]: value }));
        op.flow((data) => ok(Object.hasOwn(data, key) && data[key] === value));
      });
      const ctx = await Op.callAsync();
      expect([ctx.status, ctx.result, ctx.getOrThrow(key), Object.keys(ctx.state)]).to.deep.equal([
        'success',
        true,
        value,
        [key],
      ]);
      expect(Object.getPrototypeOf(ctx.state)).to.equal(Object.getPrototypeOf(new Context().state));
    });
  }

  it('gathers tags without repeats, and starts afresh when the status changes', () => {
    const ctx = new Context().succeed(1, 'a', 'b').succeed(2, 'b', 'c').succeed(3);
    expect(ctx.tags).to.deep.equal(['a', 'b', 'c']);
    expect(ctx.fail(4, 'x').tags).to.deep.equal(['x']);
    expect(ctx.succeed().tags).to.deep.equal([]);
  });

  it('calls back when the status and any one tag match', () => {
    const { events, log } = recorder();
    const ctx = new Context().succeed(18, 'adult', 'member');
    const returned = ctx
      .onSuccess(log('any', (given) => expect(given).to.equal(ctx)))
      .onSuccess('senior', log('senior'))
      .onSuccess('adult', 'senior', log('either'))
      .onFailure(log('failure'))
      .onError(log('error'));
    new Context().fail(1, 'young').onFailure('young', log('young')).onSuccess(log('success'));
    expect([returned, events]).to.deep.equal([ctx, ['any', 'either', 'young']]);
    expectRefusal(() => ctx.onFailure(noop, 'tag'), 'INVALID_CALL', 'callback last');
  });

  it('matches one handler, and rethrows an error that has none', () => {
    const error = new Error('boom');
    const handlers = { success: (r) => ['s', r], failure: (r) => ['f', r] };
    expect(new Context().succeed(1).match(handlers)).to.deep.equal(['s', 1]);
    expect(new Context().fail(2).match(handlers)).to.deep.equal(['f', 2]);
    expect(errored(error).match({ ...handlers, error: (r) => ['e', r] })).to.deep.equal(['e', error]);
    expect(thrownBy(() => errored(error).match(handlers))).to.equal(error);
  });

  it('refuses to match without both handlers, on any track', () => {
    for (const handlers of [{ success: noop }, { failure: noop }, undefined]) {
      expectRefusal(() => new Context().match(handlers), 'INVALID_CALL', 'match()');
    }
  });

  it('unwraps a success, and throws for a failure or an error', () => {
    const error = new Error('boom');
    const failed = thrownBy(() =>
      define((op) => op.step((ctx) => ctx.fail('no'), { name: 'pay' }))
        .call()
        .unwrap(),
    );
    expect(new Context().succeed(1).unwrap()).to.equal(1);
    expectFault(failed, 'FAILED', 'Op, step "pay"', 'Use match()');
    expect([failed.cause, failed.name, failed.errors]).to.deep.equal(['no', 'OperableError', []]);
    expectRefusal(() => new Context().fail().unwrap(), 'FAILED');
    expect(thrownBy(() => errored(error).unwrap())).to.equal(error);
  });

  it('shows the status, result, tags and failed step, and never a param or the state', () => {
    const Op = define((op) => op.step((ctx) => ctx.set('hash', 'hunter2').fail('denied', 'auth'), { name: 'login' }));
    const ctx = Op.call({ password: 'hunter2' });
    const errors = [() => ctx.unwrap(), () => ctx.getOrThrow('x'), () => Op.call('hunter2')].map(thrownBy);
    expect(JSON.parse(JSON.stringify(ctx))).to.deep.equal({
      status: 'failure',
      result: 'denied',
      tags: ['auth'],
      failedStep: 'login',
    });
    expect(inspect(ctx)).to.equal(inspect(ctx.toJSON()));
    for (const shown of [ctx, ...errors]) {
      const forms = [
        JSON.stringify(shown),
        inspect(shown, { depth: 9, showHidden: true }),
        inspect({ ...shown }, { depth: 9 }),
      ];
      expect(forms.join()).not.to.include('hunter2');
    }
  });

  it('has only public members as its own, so equal runs are deeply equal and others are not', () => {
    const Op = define((op) => op.step((ctx) => ctx.fail(ctx.params.reason, 'tag'), { name: 'refuse' }));
    expect(Op.call({ reason: 1 })).to.deep.equal(Op.call({ reason: 1 }));
    expect(Op.call({ reason: 1 })).not.to.deep.equal(Op.call({ reason: 2 }));
    expect(Reflect.ownKeys(Op.call())).to.deep.equal(['status', 'result', 'tags', 'lastStep', 'failedStep']);
  });

  it('may be extended with members of its own, and leaves a returned array of any kind alone', () => {
    class Tracked extends Context {
      version = 3;
      track() {}
    }
    class Rows extends Array {
      constructor(rows) {
        super(...rows);
      }
    }
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const Op = define((op) =>
      op.step(() => new Rows([{}, proxy])).step(throwing('boom'), { catch: () => ok('caught') }),
    );
    expect(Op.call(new Tracked()).result).to.equal('caught');
  });

  it('keeps the message of an error in its JSON', () => {
    expect(errored(new RangeError('boom')).toJSON().result).to.deep.equal({ name: 'RangeError', message: 'boom' });
  });
});
