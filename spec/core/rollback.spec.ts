import { expect } from 'chai';
import { configure, err, ok, operable } from 'operable';
import {
  collectReports,
  define,
  expectFault,
  failing,
  noop,
  passThrough,
  recorder,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('rollback', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const [boom, stuck] = [new Error('boom'), new Error('stuck')];

  for (const [how, nest] of [
    ['as a step', (Child) => [Child]],
    ['with input', (Child) => [Child, { input: noop }]],
    ['called from a step', (Child) => [(ctx) => Child.call(ctx)]],
  ]) {
    it(`undoes the finished steps of a child ${how}, in reverse order, once`, () => {
      const Fails = define((op) => op.step(...undoable('B')).step(...undoable('C', failing())));
      const Passes = define((op) => op.step(...undoable('B')));
      define((op) =>
        op
          .step(...undoable('A'))
          .step(...nest(Fails))
          .step(...undoable('D')),
      ).call();
      expect(events.splice(0)).to.deep.equal(['A', 'B', 'C', 'undo B', 'undo A']);
      define((op) =>
        op
          .step(...undoable('A'))
          .step(...nest(Passes))
          .step(...undoable('C'))
          .step(failing()),
      ).call();
      expect(events).to.deep.equal(['A', 'B', 'C', 'undo C', 'undo B', 'undo A']);
    });
  }

  it('takes an outermost call that ended well as final', () => {
    const Done = define((op) => op.step(...undoable('A')));
    define((op) => op.step(() => Done.call()).step(failing())).call(Done.call());
    expect(events).to.deep.equal(['A', 'A']);
  });

  it('does not undo the step that threw, and gives the caller its error', () => {
    expect(
      thrownBy(() => define((op) => op.step(...undoable('A')).step(...undoable('B', throwing(boom)))).call()),
    ).to.equal(boom);
    expect(events).to.deep.equal(['A', 'B', 'undo A']);
  });

  it('undoes after the failure steps, and not at all if one recovers', () => {
    const Op = define((op) =>
      op
        .step(...undoable('A'))
        .step(failing())
        .failure(log('handle', (ctx) => ctx.params.recover && ok())),
    );
    Op.call({ recover: false });
    Op.call({ recover: true });
    expect(events).to.deep.equal(['A', 'handle', 'undo A', 'A', 'handle']);
  });

  it('undoes a group after its wrapper, and leaves what came before it to the operation', () => {
    const wrapper = (_ctx, next) => log('wrapper')(next());
    define((op) =>
      op
        .step(...undoable('A'))
        .around(wrapper, () => op.step(...undoable('B')).step(failing()))
        .failure(ok),
    ).call();
    expect(events).to.deep.equal(['A', 'B', 'wrapper', 'undo B']);
  });

  it('undoes a group, a nested operation and a recovery that have rollbacks of their own', () => {
    define((op) => {
      op.around(passThrough, () => op.step(...undoable('A')), { rollback: log('undo group') });
      op.step(
        define((child) => child.step(noop)),
        { rollback: log('undo child') },
      );
      op.step(failing())
        .failure(...undoable('B', () => ok()))
        .step(failing());
    }).call();
    expect(events).to.deep.equal(['A', 'B', 'undo B', 'undo child', 'undo group', 'undo A']);
  });

  it('awaits each rollback', async () => {
    const slow = () => tick().then(log('undo B'));
    await define((op) =>
      op
        .step(...undoable('A'))
        .step(noop, { rollback: slow })
        .step(failing()),
    ).callAsync();
    expect(events).to.deep.equal(['A', 'undo B', 'undo A']);
  });

  it("calls a rollback on its own instance, with its own child's context", () => {
    class Reserve extends operable() {
      label = 'release';
      release(ctx) {
        events.push(`${this.label} ${ctx.params.seat}`);
      }
    }
    Reserve.step(noop, { rollback: 'release' });
    define((op) => op.step(Reserve, { input: () => ({ seat: 7 }) }).step(failing())).call({ seat: 0 });
    expect(events).to.deep.equal(['release 7']);
  });

  it('runs the rest when rollbacks throw, and gathers their errors from every level', () => {
    configure({ strict: false });
    const reported = collectReports();
    const Child = define((op) => op.step(log('B'), { rollback: throwing(stuck) }).step(failing('declined')));
    const Op = define((op) =>
      op
        .step(...undoable('A'))
        .step(noop, { rollback: throwing(boom) })
        .step(Child)
        .failure(log('never')),
    );
    const error = thrownBy(() => Op.call());
    expectFault(error, 'ROLLBACK_FAILED', 'step "B"');
    expect([error.errors, error.cause, reported]).to.deep.equal([[stuck, boom], 'declined', [stuck, boom]]);
    expect(events).to.deep.equal(['A', 'B', 'undo A']);
  });

  it('keeps the original exception as the cause', () => {
    expect(
      thrownBy(() => define((op) => op.step(noop, { rollback: throwing(stuck) }).step(throwing(boom))).call()).cause,
    ).to.equal(boom);
  });

  it('cannot change the track', () => {
    const ctx = define((op) => {
      op.step(noop, { rollback: (c) => void events.push(c.result) });
      op.step(noop, { rollback: (c) => c.succeed('fine', 'tag') }).step(noop, { rollback: () => ok('fine') });
      op.step(noop, { rollback: (c) => c.fail('other') }).step(log('pay', (c) => c.fail('no', 'bad')));
    }).call();
    expect([ctx.toJSON(), ctx.lastStep]).to.deep.equal([
      { status: 'failure', result: 'no', tags: ['bad'], failedStep: 'pay' },
      'pay',
    ]);
    expect(events).to.deep.equal(['pay', 'no']);
  });

  it('runs an operation that a rollback calls on the context, however the run ended, and hears of its failure', () => {
    const Refund = define((op) => op.step(...undoable('refund', (ctx) => ctx.params.refuse && err('refused'))));
    const endedBy = (step) => define((op) => op.step(noop, { rollback: (ctx) => void Refund.call(ctx) }).step(step));
    const controller = new AbortController();
    expect(endedBy(failing('no')).call().toJSON()).to.include({ status: 'failure', result: 'no' });
    expect(thrownBy(() => endedBy(() => controller.abort('stop')).call({}, { signal: controller.signal }))).to.equal(
      'stop',
    );
    expect(thrownBy(() => endedBy(throwing(boom)).call({ refuse: true })).errors[0]).to.include({
      code: 'FAILED',
      cause: 'refused',
    });
    expect(events).to.deep.equal(['refund', 'refund', 'refund']);
  });

  it('counts a returned failure, or a promise under call(), as a failed rollback', () => {
    const Refund = define((op) => op.step((ctx) => ctx.params.ok || err('refused')));
    const undoneBy = (rollback) => () => define((op) => op.step(noop, { rollback }).step(failing())).call();
    for (const rollback of [() => err('refused'), () => Refund.call()]) {
      expect(thrownBy(undoneBy(rollback)).errors[0]).to.include({ code: 'FAILED', cause: 'refused' });
    }
    expectFault(thrownBy(undoneBy(tick)).errors[0], 'ASYNC_STEP');
    expect(undoneBy(() => Refund.call({ ok: true }))().isFailure).to.equal(true);
  });
});
