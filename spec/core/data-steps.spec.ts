import { expect } from 'chai';
import { compose, configure, err, ok, run, runAsync } from 'operable';
import {
  define,
  expectFault,
  expectRefusal,
  noop,
  recorder,
  rejectionOf,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('outcomes and data steps', () => {
  it('makes outcomes of a status, a value and tags', () => {
    expect({ ...ok(1, 'a') }).to.deep.equal({ status: 'success', value: 1, tags: ['a'] });
    expect({ ...err() }).to.deep.equal({ status: 'failure', value: undefined, tags: [] });
  });

  it('tells a failure from an error', () => {
    const CheckAge = compose(({ age }) => (age < 18 ? err('too young', 'minor') : ok('ok', 'adult')));
    expect(CheckAge.call({ age: 16 }).toJSON()).to.deep.equal({
      status: 'failure',
      result: 'too young',
      tags: ['minor'],
      failedStep: 'step 1',
    });
    expect(CheckAge.call({ age: 18 }).toJSON()).to.deep.include({ status: 'success', result: 'ok', tags: ['adult'] });
  });

  it('gives each step the params overlaid with the state', () => {
    const Maths = define((op) =>
      op.flow(
        ({ num }) => ok({ num: Number(num) }),
        ({ num }) => (num === 0 ? err('zero') : ok({ num: num + 1 })),
        ({ num }) => ok({ num: num * 2 }),
        ({ num }) => ok({ num: num ** 2 }),
        ({ num }) => ok(num),
      ),
    );
    expect([Maths.call({ num: '1' }).result, Maths.call({ num: 0 }).result]).to.deep.equal([16, 'zero']);
  });

  it('merges only the plain objects of a success', () => {
    class User {
      name = 'Ada';
    }
    const ctx = compose(
      () => ok({ a: 1 }),
      () => ok([2]),
      () => ok(new User()),
      () => ok('text'),
      (data) => err({ data }),
    ).call({ p: 0 });
    expect([ctx.result, ctx.state]).to.deep.equal([{ data: { p: 0, a: 1 } }, { a: 1 }]);
  });

  it('gives each step data of its own, and the context', () => {
    const ctx = compose(
      (data, c) => ((data.leak = 1), c.set('kept', 2)),
      (data) => ok([data]),
    ).call();
    expect(ctx.result).to.deep.equal([{ kept: 2 }]);
  });

  it('takes options for a single data step', () => {
    expect(define((op) => op.flow(() => err(), { name: 'named' })).call().failedStep).to.equal('named');
  });

  it('refuses a bare value, unless the setting for it is on', () => {
    const [Truthy, Falsy] = [compose(() => 1), compose(() => null)];
    configure({ strict: false });
    expectRefusal(() => Truthy.call(), 'INVALID_OUTCOME', 'step "step 1"', 'a number', 'wrapTruthy');
    configure({ wrapTruthy: true });
    expectRefusal(() => Falsy.call(), 'INVALID_OUTCOME', 'not null', 'wrapFalsy');
    configure({ wrapFalsy: true });
    expect(Truthy.call().toJSON()).to.deep.include({ status: 'success', result: 1, tags: ['truthy'] });
    expect(Falsy.call().toJSON()).to.deep.include({ status: 'failure', result: null, tags: ['falsy'] });
    class Exact extends Truthy {
      static wrapTruthy = false;
    }
    expectRefusal(() => class extends Exact {}.call(), 'INVALID_OUTCOME');
  });
});

describe('compose', () => {
  const { events, log } = recorder();
  const step = (name) => log(name, () => ok(name));
  beforeEach(() => (events.length = 0));

  it('flattens compositions and arrays, and skips gaps', () => {
    const ctx = compose(step('a'), [[step('b'), null], compose(step('c'), undefined, step('d'))], false).call();
    expect([events.join(''), ctx.result]).to.deep.equal(['abcd', 'd']);
  });

  it('succeeds with no steps', () => {
    expect([compose().call().status, compose([], compose()).call().result]).to.deep.equal(['success', {}]);
  });

  it('reuses a composition in two workflows', () => {
    const createAndNotify = compose(step('create'), step('notify'));
    compose(createAndNotify).call();
    compose(createAndNotify, step('points')).call();
    expect(events).to.deep.equal(['create', 'notify', 'create', 'notify', 'points']);
  });

  it('refuses what is no step', () => {
    for (const wrong of ['name', 0, {}]) expectRefusal(() => compose(step('a'), wrong), 'INVALID_STEP');
  });

  describe('with a runner', () => {
    const handlers = {
      success: log('success', (value) => `yes ${value}`),
      failure: log('failure', (value) => `no ${value}`),
    };

    it("returns the success handler's value", () => {
      expect(run([() => ok(), () => ok(), ({ id }) => ok(id)], { params: { id: 1 }, ...handlers })).to.equal('yes 1');
      expect(run(step('a'), handlers)).to.equal('yes a');
      expect(events).to.deep.equal(['success', 'a', 'success']);
    });

    it('gives the failure to its handler, after the wrapper has ended', async () => {
      const around = async (_ctx, next) => {
        await next();
        await tick();
        events.push('ended');
      };
      expect(await runAsync([step('a'), async () => err('bad'), step('never')], { around, ...handlers })).to.equal(
        'no bad',
      );
      expect(events).to.deep.equal(['a', 'ended', 'failure']);
    });

    it('gives an error to its handler only when not strict', () => {
      const error = new Error('boom');
      expect(thrownBy(() => run(throwing(error), { ...handlers, error: noop }))).to.equal(error);
      configure({ strict: false });
      expect(run(throwing(error), { ...handlers, error: (thrown) => [thrown] })).to.deep.equal([error]);
    });

    it('refuses bad options before any step runs', async () => {
      expectRefusal(() => run(step('a'), { success: noop }), 'INVALID_CALL', 'run()', '"failure"');
      expectFault(
        await rejectionOf(runAsync(step('a'), { ...handlers, parms: {} })),
        'INVALID_CALL',
        'runAsync()',
        '"parms"',
      );
      expect(events).to.deep.equal([]);
    });
  });
});
