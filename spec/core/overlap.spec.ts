import { expect } from 'chai';
import { Context } from 'operable';
import {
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

describe('two runs on one context', () => {
  const Slow = define((op) => op.step(tick));
  const Quick = define((op) => op.step(noop));

  it('refuses the second of two that start together, and lets the first finish', async () => {
    const ctx = new Context();
    const [first, second] = await Promise.allSettled([Slow.callAsync(ctx), Quick.callAsync(ctx)]);
    expect(first.value.isSuccess).to.equal(true);
    expectFault(second.reason, 'CONTEXT_BUSY', 'Await each call');
  });

  it('refuses a call that follows a forgotten await', async () => {
    const ctx = new Context();
    const forgotten = Slow.callAsync(ctx);
    expectRefusal(() => Quick.call(ctx), 'CONTEXT_BUSY');
    expect(Quick.call(await forgotten).isSuccess).to.equal(true);
  });

  it('allows a step to call others in turn, however soon after it resumes', async () => {
    const Op = define((op) =>
      op.step(async (ctx) => {
        await null;
        await Slow.callAsync(ctx);
        await Quick.callAsync(ctx);
        Quick.call(ctx).succeed('done');
      }),
    );
    expect((await Op.callAsync(new Context())).result).to.equal('done');
  });

  it('stops, awaits and undoes a call that a step left running', async () => {
    const { events, log, undoable } = recorder();
    const Child = define((op) => op.step(...undoable('b', tick)).step(log('never')));
    const Op = define((op) =>
      op
        .step(...undoable('a'))
        .step((ctx) => void Child.callAsync(ctx), { name: 'forgets' })
        .step(log('never')),
    );
    expectFault(await rejectionOf(Op.callAsync()), 'CONTEXT_BUSY', 'step "forgets"');
    expect(events).to.deep.equal(['a', 'b', 'undo b', 'undo a']);
  });

  it('refuses Promise.all over the context inside a step', async () => {
    const Op = define((op) => op.step((ctx) => Promise.all([Slow.callAsync(ctx), Slow.callAsync(ctx)])));
    expectFault(await rejectionOf(Op.callAsync()), 'CONTEXT_BUSY');
  });

  it('hides neither the error of the step nor that of the call that it left running', async () => {
    const [own, stray] = [new Error('own'), new Error('stray')];
    const Failing = define((op) => op.step(() => tick().then(throwing(stray))));
    const leaving = (Child) => define((op) => op.step((ctx) => throwing(own)(Child.callAsync(ctx))));
    const both = await rejectionOf(leaving(Failing).callAsync());
    expectFault(both, 'CONTEXT_BUSY');
    expect([both.cause, both.errors]).to.deep.equal([stray, [own]]);
    expect(await rejectionOf(leaving(Slow).callAsync())).to.equal(own);
  });

  it('counts a call that a rollback left running as a failed rollback', async () => {
    const Cleanup = Slow;
    const Op = define((op) => op.step(noop, { rollback: (ctx) => void Cleanup.callAsync(ctx) }).step(failing()));
    expectFault((await rejectionOf(Op.callAsync())).errors[0], 'CONTEXT_BUSY');
  });
});
