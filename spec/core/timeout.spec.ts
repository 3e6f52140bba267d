import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { configure, ok, retry, timeout } from 'operable';
import {
  collectReports,
  define,
  expectFault,
  expectRefusal,
  noop,
  recorder,
  rejectionOf,
  throwing,
  tick,
} from '../support/helpers.js';

describe('timeout', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const hang = (ctx) => sleep(60_000, null, { signal: ctx.signal });
  /** Outlasts the timeout, and then ends well. */
  const overrun = (ctx) => hang(ctx).catch(tick);
  const timed = (register, options) => define((op) => op.around(timeout(1), () => register(op), options));

  it('awaits the running step, skips the rest, undoes the group, and names the step', async () => {
    const reported = collectReports();
    const Op = timed((op) =>
      op
        .step(...undoable('a'))
        .step(...undoable('slow', overrun))
        .step(log('never'))
        .failure(log('never')),
    );
    const error = await rejectionOf(Op.callAsync());
    expectFault(error, 'TIMED_OUT', 'step "slow"', 'timeout(1)');
    expect([events, reported]).to.deep.equal([['a', 'slow', 'undo slow', 'undo a'], [error]]);
  });

  it('obeys strict, and leaves the steps after it their own signal', async () => {
    configure({ strict: false });
    const Op = timed((op) => op.step(hang)).failure((ctx) => ok([ctx.result.code, ctx.failedStep, ctx.signal]));
    expect((await Op.callAsync()).result).to.deep.equal(['TIMED_OUT', 'hang', undefined]);
  });

  it('is handled by a retry or a catch outside it, but by none inside', async () => {
    const slowOnce = log('try', (ctx) => events.length === 1 && hang(ctx));
    expect(
      (await define((op) => op.step(slowOnce, { around: [retry({ attempts: 2 }), timeout(20)] })).callAsync())
        .isSuccess,
    ).to.equal(true);
    const Op = timed((op) => op.step(log('once', hang), { around: retry({ attempts: 9 }), catch: log('never') }), {
      catch: (error) => ok(error.code),
    });
    expect([(await Op.callAsync()).result, events]).to.deep.equal(['TIMED_OUT', ['try', 'try', 'once']]);
  });

  it('reaches items and linked calls, but not their rollbacks', async () => {
    const Child = define((op) => op.step(overrun, { rollback: (ctx) => events.push(ctx.signal) }));
    for (const step of [[Child, { each: () => [{}, {}] }], [(parent) => Child.callAsync({}, { parent })]])
      expectFault(await rejectionOf(timed((op) => op.step(...step)).callAsync()), 'TIMED_OUT', 'step "overrun"');
    expect(events).to.deep.equal([undefined, undefined]);
  });

  it("passes on the step's own error, and an outer timeout through an inner one", async () => {
    expect(await rejectionOf(timed((op) => op.step((ctx) => overrun(ctx).then(throwing('own')))).callAsync())).to.equal(
      'own',
    );
    const Op = timed((op) => op.step(hang, { around: timeout(60_000), catch: log('never') }));
    expectFault(await rejectionOf(Op.callAsync()), 'TIMED_OUT', 'timeout(1)');
    expect(events).to.deep.equal([]);
  });

  it('lets an abort by the caller stay final, before or after it has run out', async () => {
    configure({ strict: false });
    for (const [milliseconds, wait] of [
      [60_000, tick],
      [1, overrun],
    ]) {
      const controller = new AbortController();
      const step = (ctx) => wait(ctx).then(() => controller.abort('stop'));
      const Op = define((op) => op.step(step, { around: timeout(milliseconds), catch: ok }));
      expect(await rejectionOf(Op.callAsync({}, { signal: controller.signal }))).to.equal('stop');
    }
  });

  it('leaves no timer behind', async () => {
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    await tick();
    const before = timers();
    await define((op) => op.step(() => ok(events.push(timers())))).callAsync({}, { around: timeout(60_000) });
    expect([events, timers()]).to.deep.equal([[before + 1], before]);
  });

  it('needs callAsync, and milliseconds', () => {
    expectRefusal(() => timed(noop).step(log('never'), { before: 'timeout' }).call(), 'ASYNC_STEP');
    for (const wrong of [undefined, 0, -1, NaN, '5', 2 ** 31])
      expectRefusal(() => timeout(wrong), 'INVALID_CALL', 'timeout(2000)');
    expect(events).to.deep.equal([]);
  });
});
