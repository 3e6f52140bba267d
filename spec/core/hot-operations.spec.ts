import { expect } from 'chai';
import { compose, configure, Context, err, ok, operable, run } from 'operable';
import { z } from 'zod';
import {
  CAN_GENERATE,
  define,
  expectFault,
  expectRefusal,
  failing,
  heat,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  sourcesMadeBy,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('a hot operation', () => {
  const echo = () => define((op) => op.step((ctx) => ctx.succeed(ctx.params)));

  it("gets its code once, with none of the user's text in the source", async () => {
    const name = "'); throw 'injected' //\n`${marker}`";
    const Op = Object.assign(class Marker extends operable() {}, { [name]: (ctx) => ctx.succeed('ran') }).step(name, {
      rollback: name,
    });
    const sources = await sourcesMadeBy(async () => (await heat(Op)).callAsync());
    expect([Op.call().result, Op.call().lastStep]).to.deep.equal(['ran', name]);
    if (CAN_GENERATE) expect(sources, 'a sync and an async loop').to.have.length(2);
    expect(sources.join()).not.to.match(/marker|injected/i);
  });

  it('gets code for each of its bodies, whatever they hold and however it is called', async () => {
    const Op = define((op) =>
      op
        .accepts(z.any())
        .step(noop, { if: () => false })
        .step(echo(), { around: passThrough, fastForward: true }),
    );
    const sources = await sourcesMadeBy(() => {
      for (let count = 0; count < 300; count++) Op.call({}, { signal: new AbortController().signal });
    });
    expect(sources).to.have.length(CAN_GENERATE ? 3 * 2 : 0);
  });

  it('gets no code before it is hot, nor if it is very long', async () => {
    const Long = define((op) => Array.from({ length: 101 }, () => op.step(noop)));
    const Cold = echo();
    const sources = await sourcesMadeBy(() => {
      for (let count = 0; count < 300; count++) {
        Long.call();
        if (count < 199) Cold.call();
        run(() => ok(), { success: noop, failure: noop });
      }
    });
    expect(sources).to.deep.equal([]);
  });

  it('gets code with up to 100 steps', async () => {
    const Op = define((op) => Array.from({ length: 100 }, (_, index) => op.step(() => ok(index))));
    expect((await heat(Op)).call().result).to.equal(99);
  });

  it('takes params, contexts and options as a cold one does', async () => {
    const Op = await heat(echo());
    const [plain, dto, failed] = [{ a: 1 }, new (class Dto {})(), new Context().fail('no')];
    expect(Op.call(plain).result).to.deep.equal(plain);
    expect(Op.call(plain).result).not.to.equal(plain);
    expect([
      Op.call(dto).result === dto,
      Op.call(failed) === failed,
      failed.result,
      Op.call(null).result,
    ]).to.deep.equal([true, true, 'no', {}]);
    expect(Op.call({}, { trace: true }).trace.name).to.equal('Op');
    expect((await Op.callAsync({}, { trace: true })).trace.name).to.equal('Op');
    for (const wrong of ['text', [], { then: noop }, ok()]) {
      expectRefusal(() => Op.call(wrong), 'INVALID_CALL', 'Op:');
      expectFault(await rejectionOf(Op.callAsync(wrong)), 'INVALID_CALL');
    }
  });

  it("names the user's step in a stack trace", async () => {
    class Op extends operable() {
      static chargeCard() {
        throw new Error('boom');
      }
    }
    await heat(Op.step('chargeCard'));
    expect(thrownBy(() => Op.call()).stack.split('\n')[1]).to.include('chargeCard');
  });

  it('sees stubs, subclasses, new steps and new settings', async () => {
    const Op = await heat(
      Object.assign(
        define((op) => op.step('work')),
        { work: () => ok('own') },
      ),
    );
    expect(
      class extends Op {
        static work = () => ok('sub');
      }.call().result,
    ).to.equal('sub');
    Op.work = throwing('stub');
    configure({ strict: false });
    expect(Op.call().toJSON()).to.include({ status: 'error', result: 'stub', failedStep: 'work' });
    Op.work = tick;
    expectRefusal(() => Op.call(), 'ASYNC_STEP', 'step "work"');
    Op.work = noop;
    expect(Op.step(() => ok('added')).call().result).to.equal('added');
  });

  it('nests an operation that takes the place of a method', async () => {
    const Op = await heat(
      Object.assign(
        define((op) => op.step('work')),
        { work: noop },
      ),
    );
    Op.work = echo();
    expect([Op.call({ a: 1 }).result, (await Op.callAsync({ a: 2 })).result]).to.deep.equal([{ a: 1 }, { a: 2 }]);
  });

  it('keeps instances apart, and gives each kind of step its `this`', async () => {
    class Op extends operable() {
      constructor(name) {
        super();
        this.name = name;
      }
      own() {
        return ok({ instance: this.name });
      }
    }
    Op.flow('own', function ({ instance }) {
      return ok([instance, this]);
    });
    const [one, two] = [await heat(new Op('one')), Object.freeze(new Op('two'))];
    for (let count = 0; count < 300; count++)
      expect([one.call().result, two.call().result]).to.deep.equal([
        ['one', Op],
        ['two', Op],
      ]);
  });

  it('holds data steps to their contract', async () => {
    const Op = await heat(compose(({ give }, ctx) => (give === 'ctx' ? ctx : give)));
    expect([Op.call({ give: 'ctx' }).status, Op.call({ give: err(1) }).status]).to.deep.equal(['success', 'failure']);
    expectRefusal(() => Op.call(), 'INVALID_OUTCOME');
  });

  it('refuses a call that a step left running, and undoes it', async () => {
    const { events, log, undoable } = recorder();
    const Child = define((op) => op.accepts(z.object({})).step(...undoable('child', tick)));
    let seen;
    const Op = await heat(
      define((op) => op.step((ctx) => void Child.callAsync((seen = ctx))).step(log('never'))),
      'callAsync',
    );
    events.length = 0;
    expectFault(await rejectionOf(Op.callAsync({ id: 1 })), 'CONTEXT_BUSY');
    expect(seen.params).to.deep.equal({ id: 1 });
    expect(events).to.deep.equal(['child', 'undo child']);
  });

  it('leaves its context free, however it ends', async () => {
    const { events, log, undoable } = recorder();
    const Next = define((op) =>
      op
        .failure(() => ok())
        .step(...undoable('next'))
        .step((ctx) => ctx.fail(ctx.failedStep)),
    );
    for (const step of [noop, failing(), (ctx) => ctx.halt()]) {
      const ctx = (await heat(define((op) => op.step(log('own', step))))).call();
      expect(ctx.succeed().fail().failedStep).to.equal(undefined);
      expect([Next.call(ctx).isFailure, events.at(-1)]).to.deep.equal([true, 'undo next']);
    }
  });
});
