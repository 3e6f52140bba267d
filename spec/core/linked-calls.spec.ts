import { expect } from 'chai';
import { configure, Context, err, ok, retry } from 'operable';
import {
  captureConsoleErrors,
  collectReports,
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  tick,
} from '../support/helpers.js';

describe('a linked call', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const [boom, stuck] = [new Error('boom'), new Error('stuck')];
  const Reserve = define((op) =>
    op.step(({ params: { sku } }) => (sku === 'gone' ? err(sku, 'stock') : ok(events.push(sku) && sku)), {
      name: 'hold',
      rollback: ({ params }) => void events.push(`undo ${params.sku}`),
    }),
  );
  const Slow = define((op) => op.step(...undoable('slow', tick)).step(log('never')));
  const calling = (step) => define((op) => op.step(...undoable('first')).step(step, { name: 'calls' }));

  it('is undone with its own params when a later one in a loop fails', () => {
    const Op = calling((parent) => {
      for (const sku of ['a', 'b', 'gone', 'c']) {
        const child = Reserve.call({ sku }, { parent });
        if (!child.isSuccess) return child;
      }
    });
    expect(Op.call().toJSON()).to.deep.equal({
      status: 'failure',
      result: 'gone',
      tags: ['stock'],
      failedStep: 'hold',
    });
    expect(events).to.deep.equal(['first', 'a', 'b', 'undo b', 'undo a', 'undo first']);
  });

  it('lets the step go on after a child that failed, which has undone itself', () => {
    const Fails = define((op) => op.step(...undoable('a')).step(failing('no')));
    const ctx = calling((parent) => ok([Fails.call({}, { parent }).result, [...events]])).call();
    expect(ctx.result).to.deep.equal(['no', ['first', 'a', 'undo a']]);
  });

  it('is undone when the step that made it throws', async () => {
    const Op = calling(async (parent) => throwing(boom)(await Reserve.callAsync({ sku: 'a' }, { parent })));
    expect([await rejectionOf(Op.callAsync()), events]).to.deep.equal([boom, ['first', 'a', 'undo a', 'undo first']]);
  });

  it('adopts the first failure in an array of them, and nothing if there is none', async () => {
    const all = (skus) => (parent) => Promise.all(skus.map((sku) => Reserve.callAsync({ sku }, { parent })));
    expect((await calling(all(['a', 'gone', 'b'])).callAsync()).result).to.equal('gone');
    expect(events.splice(0)).to.deep.equal(['first', 'a', 'b', 'undo b', 'undo a', 'undo first']);
    const Flow = define((op) => op.flow(() => ok('kept')).flow((_data, ctx) => all(['a'])(ctx)));
    expect((await Flow.callAsync()).result).to.equal('kept');
  });

  it('stops, awaits and undoes the others when Promise.all rejects early', async () => {
    const Throws = define((op) => op.step(throwing(boom)));
    const Op = calling((parent) => Promise.all([Slow, Throws, Slow].map((Child) => Child.callAsync({}, { parent }))));
    expect(await rejectionOf(Op.callAsync())).to.equal(boom);
    expect(events).to.deep.equal(['first', 'slow', 'slow', 'undo slow', 'undo slow', 'undo first']);
  });

  it('is CONTEXT_BUSY if it outlives a step that throws nothing, and that message names it', async () => {
    const error = await rejectionOf(calling((parent) => void Slow.callAsync({}, { parent })).callAsync());
    expectFault(error, 'CONTEXT_BUSY', 'step "calls"', '{ parent: ctx }');
    expect(events).to.deep.equal(['first', 'slow', 'undo slow', 'undo first']);
  });

  it('does not start while its step only waits for the others to stop', async () => {
    const Op = calling((parent) =>
      Promise.all([
        Slow.callAsync({}, { parent }),
        Promise.reject(boom),
        Promise.resolve()
          .then(noop)
          .then(noop)
          .then(noop)
          .then(noop)
          .then(() => Reserve.callAsync({ sku: 'late' }, { parent })),
      ]),
    );
    expect([await rejectionOf(Op.callAsync()), events]).to.deep.equal([
      boom,
      ['first', 'slow', 'undo slow', 'undo first'],
    ]);
  });

  it('hides neither a second exception nor a failed rollback', async () => {
    const throwsLater = (error) => define((op) => op.step(() => tick().then(throwing(error))));
    const Stuck = define((op) => op.step(tick, { rollback: throwing(stuck) }));
    const beside = (Child) => calling((parent) => Promise.all([Child.callAsync({}, { parent }), Promise.reject(boom)]));
    const logged = await captureConsoleErrors(async () => {
      expect(await rejectionOf(beside(throwsLater('second')).callAsync())).to.equal(boom);
    });
    expect(logged).to.deep.equal([['second']]);
    const reported = collectReports();
    configure({ strict: false });
    const error = await rejectionOf(beside(Stuck).callAsync());
    expectFault(error, 'ROLLBACK_FAILED');
    expect([error.cause, error.errors, reported]).to.deep.equal([boom, [stuck], [stuck, boom]]);
  });

  it('lets no step swallow a failed rollback, and logs what Promise.all dropped, whichever came first', async () => {
    const Stuck = define((op) => op.step(noop, { rollback: throwing(stuck) }).step(failing()));
    const Settles = calling((parent) => Promise.allSettled([Stuck.callAsync({}, { parent })]));
    expectFault(await rejectionOf(Settles.callAsync()), 'ROLLBACK_FAILED');
    const throws = (error, parent) => define((op) => op.step(throwing(error))).callAsync({}, { parent });
    const Op = calling((parent) => Promise.all([throws('dropped', parent).then(noop), throws(boom, parent)]));
    const logged = await captureConsoleErrors(async () => expect(await rejectionOf(Op.callAsync())).to.equal(boom));
    expect(logged).to.deep.equal([['dropped']]);
  });

  it('is stopped in the delay of a retry', async () => {
    const Waits = define((op) => op.step(throwing('once'), { around: retry({ attempts: 2, delay: 3_600_000 }) }));
    const Op = calling((parent) => Promise.all([Waits.callAsync({}, { parent }), tick().then(throwing(boom))]));
    expect(await rejectionOf(Op.callAsync())).to.equal(boom);
  });

  it('stops and undoes itself in the background under call(), and logs what it throws', async () => {
    const Throws = define((op) => op.step(() => tick().then(throwing(boom))));
    const Op = calling((parent) => [Slow, Throws].forEach((Child) => Child.callAsync({}, { parent })));
    const logged = await captureConsoleErrors(async () => tick(expectRefusal(() => Op.call(), 'CONTEXT_BUSY')));
    expect([logged, events]).to.deep.equal([[[boom]], ['first', 'slow', 'undo first', 'undo slow']]);
  });

  it("shares the signal and the trace, but not the state, and a rollback's ignores the abort", async () => {
    const controller = new AbortController();
    const See = define((op) => op.step((ctx) => void events.push([ctx.signal === controller.signal, ctx.has('key')])));
    const see = (parent) => See.callAsync({}, { parent: parent.set('key', 1) });
    const Op = define((op) => op.step(see, { rollback: see }).step(() => controller.abort('stop')));
    const ctx = new Context();
    expect(await rejectionOf(Op.callAsync(ctx, { signal: controller.signal, trace: true }))).to.equal('stop');
    expect(events).to.deep.equal([
      [true, false],
      [false, false],
    ]);
    expect(ctx.trace.children[0].children[0]).to.include({ kind: 'operation', outcome: 'success' });
  });

  it('fails a rollback that returns an array with a failed one', () => {
    const rollback = (parent) => ['a', 'gone'].map((sku) => Reserve.call({ sku }, { parent }));
    expectRefusal(() => define((op) => op.step(noop, { rollback }).step(failing())).call(), 'ROLLBACK_FAILED');
  });

  it('refuses a parent that is not running, or beside a context, and nesting without end', () => {
    for (const parent of [new Context(), Reserve.call({ sku: 'a' }), {}, null, 'ctx'])
      expectRefusal(() => Reserve.call({}, { parent }), 'INVALID_CALL', '"parent"', 'running');
    expectRefusal(() => calling((parent) => Reserve.call(parent, { parent })).call(), 'INVALID_CALL', 'pass params');
    expectRefusal(() => define((op) => op.step((parent) => op.call({}, { parent }))).call(), 'TOO_DEEP');
  });
});
