import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { configure, Context, ok, retry } from 'operable';
import {
  captureConsoleErrors,
  collectReports,
  define,
  failing,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

const { events, log, undoable } = recorder();
const boom = new Error('boom');

describe('exceptions', () => {
  beforeEach(() => (events.length = 0));
  const Throws = define((op) =>
    op
      .step(...undoable('a'))
      .step(log('b', throwing(boom)))
      .step(log('never'))
      .failure(log('handle')),
  );

  it('skips the failure steps when strict, and tells the handlers once', () => {
    const told = [];
    configure({ errorHandlers: [1, 2].map((id) => (error, ctx) => told.push([id, error, ctx.lastStep])) });
    expect(thrownBy(() => Throws.call())).to.equal(boom);
    expect([events, told]).to.deep.equal([
      ['a', 'b', 'undo a'],
      [
        [1, boom, 'b'],
        [2, boom, 'b'],
      ],
    ]);
  });

  it('becomes an error on the failure track when not strict', () => {
    const reported = collectReports();
    configure({ strict: false });
    const ctx = Throws.call().onError(log('onError')).onFailure(log('never'));
    expect([ctx.result, ctx.failedStep, reported]).to.deep.equal([boom, 'b', [boom]]);
    expect(events).to.deep.equal(['a', 'b', 'handle', 'undo a', 'onError']);
  });

  it('lets a lenient parent recover from a strict child, and blames the step that threw', () => {
    for (const child of [Throws, (ctx) => Throws.call(ctx), () => Throws.call()]) {
      class Lenient extends define((op) => op.step(child).failure((ctx) => ok([ctx.result, ctx.failedStep]))) {
        static strict = false;
      }
      expect(class extends Lenient {}.call().result).to.deep.equal([boom, 'b']);
    }
  });

  it('puts MISSING_STATE and FAILED on the failure track like any other exception', () => {
    configure({ strict: false });
    expect(define((op) => op.step((ctx) => ctx.getOrThrow('a'))).call().result.code).to.equal('MISSING_STATE');
    expect(define((op) => op.step(() => new Context().fail().unwrap())).call().result.code).to.equal('FAILED');
  });

  for (const thrown of [boom, 'text', undefined]) {
    it(`reports ${thrown} once through every kind of nesting, and again when it is thrown anew`, async () => {
      const reported = collectReports();
      const Inner = define((op) => op.step(() => tick().then(throwing(thrown)), { around: passThrough }));
      const Unlinked = define((op) => op.step(() => Inner.callAsync()));
      const Called = define((op) => op.step((ctx) => Unlinked.callAsync(ctx)));
      const Outer = define((op) => op.step(Called, { input: noop }));
      expect(await rejectionOf(Outer.callAsync())).to.equal(thrown);
      expect(reported).to.deep.equal([thrown]);
      await rejectionOf(Outer.callAsync({}, { around: retry({ attempts: 2 }) }));
      expect(reported).to.deep.equal([thrown, thrown, thrown]);
    });
  }

  it('reports one error object to each of the runs that it ends at the same time', async () => {
    const reported = collectReports();
    const shared = tick().then(throwing(boom));
    const Op = define((op) => op.step(() => shared));
    await Promise.allSettled([Op.callAsync(), Op.callAsync(), Op.callAsync()]);
    expect(reported).to.deep.equal([boom, boom, boom]);
  });

  it('logs a handler that throws or rejects, and hides nothing', async () => {
    configure({ errorHandlers: [throwing('sync'), () => Promise.reject('async'), log('last')] });
    const logged = await captureConsoleErrors(() => expect(thrownBy(() => Throws.call())).to.equal(boom));
    expect([logged.map(([, error]) => error), events.includes('last')]).to.deep.equal([['sync', 'async'], true]);
  });

  it('leaves the context fit to be used again', () => {
    const ctx = new Context({ id: 1 });
    thrownBy(() => define((op) => op.step(Throws)).call(ctx));
    expect(define((op) => op.step((c) => ok(c.params.id))).call(ctx).result).to.equal(1);
  });
});

describe('a signal', () => {
  let controller;
  let options;
  const abort = () => controller.abort('stop');
  beforeEach(() => {
    events.length = 0;
    controller = new AbortController();
    options = { signal: controller.signal };
    configure({ strict: false });
  });

  it('runs nothing if it has already aborted', () => {
    abort();
    expect(thrownBy(() => define((op) => op.step(log('never'))).call({}, options))).to.equal('stop');
    expect(thrownBy(() => define((op) => op.failure(noop)).call({}, options))).to.equal('stop');
    expect(events).to.deep.equal([]);
  });

  it('awaits the running step, skips the rest, undoes, and tells no handler', async () => {
    const reported = collectReports();
    const Op = define((op) =>
      op
        .step(...undoable('a', () => tick(abort()).then(log('a ended'))))
        .step(log('never'))
        .failure(log('never')),
    );
    expect(await rejectionOf(Op.callAsync({}, options))).to.equal('stop');
    expect([events, reported]).to.deep.equal([['a', 'a ended', 'undo a'], []]);
  });

  it('undoes a run that is aborted in its last step, or in a condition', () => {
    expect(thrownBy(() => define((op) => op.step(...undoable('a', abort))).call({}, options))).to.equal('stop');
    controller = new AbortController();
    const Op = define((op) => op.step(log('never'), { if: () => !abort() }));
    expect(thrownBy(() => Op.call({}, { signal: controller.signal }))).to.equal('stop');
    expect(events).to.deep.equal(['a', 'undo a']);
  });

  for (const [where, options] of [
    ['a wrapper that then skips its step', { around: abort }],
    ['an output', { output: abort }],
  ]) {
    it(`ends a run that is aborted in ${where}`, () => {
      const Op = define((op) =>
        op.step(
          define((child) => child.step(noop)),
          options,
        ),
      );
      expect(thrownBy(() => Op.call({}, { signal: controller.signal }))).to.equal('stop');
    });
  }

  it('comes too late once the last step is over, as during a final commit', () => {
    const Op = define((op) => op.step(...undoable('a')).failure(noop));
    expect(Op.call({}, { ...options, around: (_ctx, next) => abort(next()) }).isSuccess).to.equal(true);
  });

  it('cannot be swallowed by a wrapper', () => {
    const swallow = (ctx, next) => ctx.fail(thrownBy(next));
    expect(thrownBy(() => define((op) => op.step(abort, { around: swallow })).call({}, options))).to.equal('stop');
  });

  it('throws its reason in place of an AbortError, but not in place of a real error', async () => {
    const Sleeps = define((op) => op.step((ctx) => sleep(60_000, null, { signal: ctx.signal })));
    expect((await rejectionOf(Sleeps.callAsync({}, { signal: AbortSignal.timeout(1) }))).name).to.equal('TimeoutError');
    expect(thrownBy(() => define((op) => op.step(() => throwing(boom)(abort()))).call({}, options))).to.equal(boom);
  });

  it('passes on undefined, if that is what the running step threw', () => {
    expect(thrownBy(() => define((op) => op.step(() => throwing(undefined)(abort()))).call({}, options))).to.equal(
      undefined,
    );
  });

  it('reaches linked children, together with a signal of their own', () => {
    const See = define((op) => op.step((ctx) => void events.push(ctx.signal === options.signal)));
    const Aborts = define((op) =>
      op.step((ctx) => void events.push(abort() ?? ctx.signal.aborted)).step(failing('never')),
    );
    const Op = define((op) => {
      op.step(See)
        .step(See, { input: noop })
        .step((ctx) => See.call(ctx))
        .step((ctx) => See.call(ctx, options))
        .step(() => See.call());
      op.step((ctx) => Aborts.call(ctx, { signal: new AbortController().signal }));
    });
    expect(thrownBy(() => Op.call({}, options))).to.equal('stop');
    expect(events).to.deep.equal([true, true, true, true, false, true]);
  });
});
