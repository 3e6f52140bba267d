import { expect } from 'chai';
import { Context, err, ok } from 'operable';
import { define, failing, recorder } from '../support/helpers.js';

describe('the railway', () => {
  it('skips the later steps after a failure, and runs the later failure steps only', () => {
    const { events, log } = recorder();
    const ctx = define((op) => {
      op.failure(log('early'))
        .step(log('a', failing('no')))
        .step(log('b'))
        .failure(log('c'))
        .failure(log('d'));
    }).call();
    expect(events).to.deep.equal(['a', 'c', 'd']);
    expect([ctx.status, ctx.result, ctx.failedStep, ctx.lastStep]).to.deep.equal(['failure', 'no', 'a', 'd']);
  });

  for (const [how, recover] of [
    ['succeed', (ctx) => ctx.succeed('back')],
    ['ok', () => ok('back')],
  ]) {
    it(`recovers with ${how}, and leaves the skipped steps skipped`, () => {
      const { events, log } = recorder();
      const ctx = define((op) => {
        op.step(() => err('no'))
          .step(log('skipped'))
          .failure(log('recover', recover))
          .failure(log('unused'))
          .step(log('on'));
      }).call();
      expect(events).to.deep.equal(['recover', 'on']);
      expect([ctx.status, ctx.result, ctx.failedStep]).to.deep.equal(['success', 'back', undefined]);
    });
  }

  it('keeps blaming the first step when a failure step rewords the failure', () => {
    const { log } = recorder();
    const ctx = define((op) => op.step(log('first', failing(1))).failure(log('second', failing(2)))).call();
    expect([ctx.result, ctx.failedStep]).to.deep.equal([2, 'first']);
  });

  it('fails even if the step has a catch-all around ctx.fail', () => {
    const Op = define((op) =>
      op.step((ctx) => {
        try {
          ctx.fail('no');
        } catch {
          ctx.succeed();
        }
      }),
    );
    expect(Op.call().isFailure).to.equal(true);
  });

  it('runs only the failure steps on a failed context, and returns that context', () => {
    const { events, log } = recorder();
    const failed = new Context().fail('no');
    expect(define((op) => op.step(log('a')).failure(log('b'))).call(failed)).to.equal(failed);
    expect([events, failed.isFailure, failed.failedStep]).to.deep.equal([['b'], true, undefined]);
  });

  it('lets a chained operation recover', async () => {
    const { events, log } = recorder();
    const failed = await define((op) => op.step(failing('no'))).callAsync();
    const ctx = await define((op) => op.step(log('a')).failure(log('b', ok)).step(log('c'))).callAsync(failed);
    expect([events, ctx.isSuccess]).to.deep.equal([['b', 'c'], true]);
  });

  it('ends the operation after a fastForward step, and lets the parent go on', () => {
    const { events, log } = recorder();
    const OnSuccess = define((op) => op.step(log('a'), { fastForward: true }).step(log('never')));
    const OnFailure = define((op) =>
      op.step(failing('no')).failure(log('b'), { fastForward: true }).failure(log('never')),
    );
    define((op) => op.step(OnSuccess).step(OnFailure).failure(log('parent'))).call();
    expect(events).to.deep.equal(['a', 'b', 'parent']);
  });

  it('does not fast-forward past a step that was skipped', () => {
    const { events, log } = recorder();
    define((op) => {
      op.step(log('a'), { fastForward: true, if: () => false })
        .failure(log('b'), { fastForward: true })
        .step(log('c'));
    }).call();
    expect(events).to.deep.equal(['c']);
  });

  it('halts only the innermost operation, and undoes nothing', () => {
    const { events, log, undoable } = recorder();
    const Cached = define((op) =>
      op.step(...undoable('hit', (ctx) => ctx.succeed('cached').halt())).step(log('never')),
    );
    const ctx = define((op) => op.step(Cached).step(log('parent'))).call();
    expect([events, ctx.result]).to.deep.equal([['hit', 'parent'], 'cached']);
  });

  it('carries no halt into a nested call or a chained operation', () => {
    const { events, log } = recorder();
    const Two = define((op) => op.step(log('a')).step(log('b')));
    const ctx = define((op) => op.step((c) => Two.call(c.halt())).step(log('never'))).call();
    Two.call(ctx.halt());
    expect(events).to.deep.equal(['a', 'b', 'a', 'b']);
  });
});
