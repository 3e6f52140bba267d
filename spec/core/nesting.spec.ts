import { expect } from 'chai';
import { compose, Context, err, ok, retry } from 'operable';
import { define, expectRefusal, failing, noop, recorder, throwing, tick } from '../support/helpers.js';

describe('nesting', () => {
  const Load = define((op) =>
    op.step(function load(ctx) {
      if (ctx.has('model')) return err('leaked');
      ctx.state.model = ctx.params.id;
      return ctx.params.id ? ok({ [ctx.params.id]: true }, 'loaded') : err('no id', 'missing');
    }),
  );

  it('gives each child with input a state of its own, and adopts its result', async () => {
    const Op = define((op) =>
      op.step(Load, { input: () => ({ id: 'a' }) }).step(Load, { input: async () => ({ id: 'b' }) }),
    );
    const ctx = await Op.callAsync();
    expect([ctx.state, ctx.result, ctx.tags, ctx.lastStep]).to.deep.equal([
      { a: true, b: true },
      { b: true },
      ['loaded'],
      'load',
    ]);
  });

  it("adopts a child's failure, with its tags and its failed step, and does not call output", () => {
    const ctx = define((op) => op.step(Load, { input: () => ({}), output: throwing('called') })).call({ id: 1 });
    expect(ctx.toJSON()).to.deep.equal({ status: 'failure', result: 'no id', tags: ['missing'], failedStep: 'load' });
  });

  it("adopts a lenient child's error as an error", () => {
    const Lenient = Object.assign(
      define((op) => op.step(throwing('boom'))),
      { strict: false },
    );
    expect(
      define((op) => op.step(Lenient, { input: noop }))
        .call()
        .toJSON(),
    ).to.include({ status: 'error', result: 'boom' });
  });

  it('hands a successful child to output in place of adoption', () => {
    const ctx = define((op) => op.flow(Load, { output: (child, c) => void c.set('got', child.state.model) })).call({
      id: 'a',
    });
    expect([ctx.state, ctx.result, ctx.tags, ctx.lastStep]).to.deep.equal([{ got: 'a' }, {}, [], 'load']);
    expect(define((op) => op.step(Load, { output: () => err('refused') })).call({ id: 1 }).failedStep).to.equal('Op');
  });

  it('does not start a child whose input failed the context, or gave no params', () => {
    expect(define((op) => op.step(Load, { input: (ctx) => void ctx.fail('stop') })).call().result).to.equal('stop');
    expect(define((op) => op.step(Load, { input: (ctx) => ctx.fail('stop') })).call().result).to.equal('stop');
    expectRefusal(
      () => define((op) => op.step(Load, { input: () => err('stop') })).call(),
      'INVALID_CALL',
      'an outcome',
    );
    expectRefusal(
      () => define((op) => op.step(Load, { input: () => 7, name: 'seven' })).call(),
      'INVALID_CALL',
      'step "seven"',
    );
  });

  it('adopts a context that a step returns', async () => {
    const Op = compose(
      ({ id }) => Load.callAsync({ id }),
      (data) => ok(Object.keys(data)),
    );
    expect((await Op.callAsync({ id: 'a' })).result).to.deep.equal(['id', 'a']);
    expect((await Op.callAsync({ id: '' })).toJSON()).to.include({ result: 'no id', failedStep: 'load' });
  });

  it('blames the step itself for a failed context that was made by hand', () => {
    const ctx = define((op) => op.step(() => new Context().fail('no'), { name: 'own' })).call();
    expect([ctx.failedStep, ctx.lastStep]).to.deep.equal(['own', 'own']);
  });

  it('never lets a failure step adopt a child', () => {
    const { events, log } = recorder();
    const Notify = define((op) => op.step(log('notify', () => ok('sent'))));
    const ctx = define((op) =>
      op
        .step(failing('no'))
        .failure(Notify, { input: noop })
        .failure(() => Notify.call()),
    ).call();
    expect([events, ctx.status, ctx.result]).to.deep.equal([['notify', 'notify'], 'failure', 'no']);
  });

  it('does not let a step that has just failed adopt a success', () => {
    const Op = define((op) => op.step((ctx) => ctx.fail('no') && Load.call({ id: 1 })));
    expect(Op.call().toJSON()).to.include({ status: 'failure', result: 'no' });
  });

  it('does not let a failure step adopt even after it has recovered', () => {
    const Op = define((op) => op.step(failing()).failure((ctx) => ctx.succeed('mine') && Load.call()));
    expect(Op.call().toJSON()).to.include({ status: 'success', result: 'mine' });
  });

  it('lets a wrapper of a failure step see that its child failed, and only then', () => {
    const runsOf = (id) => {
      let runs = 0;
      const around = retry({ attempts: 2, when: () => true });
      define((op) => op.step(failing()).failure(Load, { input: () => ({ id, run: ++runs }), around })).call();
      return runs;
    };
    expect([runsOf('a'), runsOf('')]).to.deep.equal([1, 2]);
  });

  it('merges nothing when a step returns its own context', () => {
    expect(define((op) => op.step((ctx) => ctx.succeed({ id: 1 }))).call().state).to.deep.equal({});
  });

  it('lets a failure step recover through output', () => {
    const Op = define((op) => op.step(failing('no')).failure(Load, { output: (child) => ok(child.result) }));
    expect(Op.call({ id: 'a' }).toJSON()).to.deep.include({ status: 'success', result: { a: true } });
  });

  it('runs only the failure steps of a failure child, until one recovers', () => {
    const { events, log } = recorder();
    const Child = define((op) => op.step(log('never')).failure(log('recover', ok)).step(log('then')));
    expect(define((op) => op.step(failing()).failure(Child)).call().isSuccess).to.equal(true);
    expect(events).to.deep.equal(['recover', 'then']);
  });

  it('blames the outer step for a failure after its nested call has ended', async () => {
    const Child = define((op) => op.step(tick));
    const ctx = await define((op) =>
      op.step(async (c) => (await Child.callAsync(c)).fail(), { name: 'outer' }),
    ).callAsync();
    expect([ctx.failedStep, ctx.lastStep]).to.deep.equal(['outer', 'tick']);
  });
});
