import { expect } from 'chai';
import { configure, Context, err, ok, operable, retry } from 'operable';
import {
  collectReports,
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  passThrough,
  recorder,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

const { events, log, undoable } = recorder();
const boom = new Error('boom');

describe('catch', () => {
  beforeEach(() => (events.length = 0));
  const catching = (handler, options) =>
    define((op) => op.step(log('pay', throwing(boom)), { catch: handler, rollback: log('never'), ...options }));

  for (const strict of [true, false]) {
    it(`handles an exception by an outcome or by setting the track, with strict ${strict}`, async () => {
      configure({ strict });
      const Recovers = catching((error) => ok(error)).step((ctx) => ctx.fail(ctx.result));
      expect(Recovers.call()).to.include({ status: 'failure', result: boom });
      const Fails = catching(async (_error, ctx) => void ctx.fail('declined'));
      expect((await Fails.callAsync()).toJSON()).to.include({
        status: 'failure',
        result: 'declined',
        failedStep: 'pay',
      });
      expect(events).to.deep.equal(['pay', 'pay']);
    });
  }

  it("lets the exception go on otherwise, also after another operation's success, and reports it once", () => {
    const reported = collectReports();
    const Audit = define((op) => op.step(noop));
    for (const handler of [noop, () => true, () => Audit.call(), (error) => throwing(error)()])
      expect(thrownBy(() => catching(handler).call())).to.equal(boom);
    expect(reported).to.deep.equal(Array(4).fill(boom));
  });

  it('is asked by name, after the wrappers have given up and the group is undone', () => {
    class Op extends operable() {
      explain = log('catch', () => err('unavailable'));
    }
    Op.around(retry({ attempts: 2 }), () => Op.step(...undoable('a')).step(throwing(boom)), { catch: 'explain' });
    expect([Op.call().result, events]).to.deep.equal(['unavailable', ['a', 'undo a', 'a', 'undo a', 'catch']]);
  });

  it('never sees a failure, a condition, misuse, an abort, or an error that was already there', () => {
    const [never, controller] = [log('never', () => ok()), new AbortController()];
    const only = (...step) => define((op) => op.step(step[0], { catch: never, ...step[1] }));
    expect(only(failing('no')).call().result).to.equal('no');
    expect(thrownBy(() => only(noop, { if: throwing(boom) }).call())).to.equal(boom);
    expectRefusal(() => only(define((op) => op.flow(noop))).call(), 'INVALID_OUTCOME');
    expect(thrownBy(() => only(() => controller.abort('stop')).call({}, { signal: controller.signal }))).to.equal(
      'stop',
    );
    configure({ strict: false });
    expect(define((op) => op.step(throwing(boom)).failure(noop, { catch: never })).call().isError).to.equal(true);
    expect(events).to.deep.equal([]);
  });
});

describe('ctx.onRollback', () => {
  beforeEach(() => (events.length = 0));

  it('runs in its place in the reverse order, also when its own step fails', async () => {
    const twice = (then) => (ctx) => {
      for (const id of [1, 2]) ctx.onRollback((given) => tick().then(() => events.push([id, given === ctx])));
      return then(ctx);
    };
    const Op = (then) =>
      define((op) =>
        op
          .step(...undoable('a'))
          .step(twice(then), { rollback: log('undo b') })
          .step(failing()),
      );
    for (const [then, own] of [
      [noop, ['undo b']],
      [failing(), []],
      [throwing(boom), []],
    ]) {
      await Op(then).callAsync().catch(noop);
      expect(events.splice(0)).to.deep.equal(['a', ...own, [2, true], [1, true], 'undo a']);
    }
  });

  it('does not run after a success, and can fail like any rollback', () => {
    const Op = define((op) => op.step((ctx) => ctx.onRollback(throwing(boom)), { name: 'hold' }));
    expect(Op.call().isSuccess).to.equal(true);
    expectRefusal(() => Op.step(failing()).call(), 'ROLLBACK_FAILED', 'step "hold"');
  });

  it('is refused outside a running step, without a function, and when call() could not wait for it', () => {
    const remember = (rollback) => (ctx) => ctx.onRollback(rollback);
    expectRefusal(() => remember(noop)(new Context()), 'INVALID_CALL', 'running step');
    expectRefusal(() => define((op) => op.step(remember('name'))).call(), 'INVALID_CALL', 'a function');
    expectRefusal(() => define((op) => op.step(remember(async () => {}))).call(), 'ASYNC_STEP');
    const Op = define((op) => op.step(noop, { rollback: remember(noop) }).step(failing()));
    expectFault(thrownBy(() => Op.call()).errors[0], 'INVALID_CALL');
  });
});

describe('undoInside', () => {
  beforeEach(() => (events.length = 0));
  const lock = async (_ctx, next) => {
    try {
      await next();
    } finally {
      events.push('unlock');
    }
  };

  it('undoes a group, or what a step nests, while the lock is held', async () => {
    for (const last of [failing(), throwing(boom)]) {
      const Op = define((op) =>
        op.step(...undoable('before')).around(lock, () => op.step(...undoable('a')).step(last), { undoInside: true }),
      );
      await Op.callAsync().catch(noop);
      expect(events.splice(0)).to.deep.equal(['before', 'a', 'undo a', 'unlock', 'undo before']);
    }
    const step = (ctx) => ctx.onRollback(log('undo')).fail();
    await define((op) => op.step(step, { around: [passThrough, lock], undoInside: true })).callAsync();
    expect(events).to.deep.equal(['undo', 'unlock']);
  });

  it('leaves a group that ended well to its operation, and needs a wrapper', async () => {
    await define((op) =>
      op.around(lock, () => op.step(...undoable('a')), { undoInside: true }).step(failing()),
    ).callAsync();
    expect(events).to.deep.equal(['a', 'unlock', 'undo a']);
    expectRefusal(() => define((op) => op.step(noop, { undoInside: true })), 'INVALID_STEP', '"around"');
  });
});
