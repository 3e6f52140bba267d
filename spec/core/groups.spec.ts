import { expect } from 'chai';
import { configure, Context, err, ok, operable, retry } from 'operable';
import {
  captureConsoleErrors,
  collectReports,
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('groups', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const boom = new Error('boom');
  const bracket = (name) => (_ctx, next) => {
    events.push(`<${name}`);
    next();
    events.push(`${name}>`);
  };
  const grouped = (wrapper, ...steps) =>
    define((op) => op.around(wrapper, () => steps.forEach((step) => op.step(...[step].flat()))));
  const catching = (handle) => (ctx, next) => {
    try {
      return next();
    } catch (error) {
      return handle(ctx, error);
    }
  };

  it('runs steps, failure steps and other groups inside the wrapper', () => {
    define((op) => {
      op.around(bracket('outer'), () =>
        op.around(bracket('inner'), () => op.step(log('a', failing()))).failure(log('b')),
      );
      op.around(bracket('never'), () => op.failure(log('never')));
    }).call();
    expect(events).to.deep.equal(['<outer', '<inner', 'a', 'inner>', 'b', 'outer>']);
  });

  it('wraps one step and a whole call, outermost first, on either track', () => {
    const Op = define((op) =>
      op.failure(log('a'), { around: [bracket('1'), bracket('2')] }).step(log('never'), { around: bracket('never') }),
    );
    Op.call(new Context().fail(), { around: [bracket('A'), bracket('B')] });
    expect(events).to.deep.equal(['<A', '<B', '<1', '<2', 'a', '2>', '1>', 'B>', 'A>']);
  });

  it('takes the name of a method in each of the three places', () => {
    class Op extends operable() {
      static wrap = bracket('static');
      guard = bracket('instance');
    }
    Op.around('wrap', function () {
      this.step(log('a'), { around: 'guard' });
    }).call({}, { around: 'wrap' });
    expect(events).to.deep.equal(['<static', '<static', '<instance', 'a', 'instance>', 'static>', 'static>']);
    expectRefusal(() => Op.call({}, { around: 'wrpa' }), 'INVALID_STEP', 'Did you mean "wrap"?');
  });

  it('checks a condition outside the wrapper, and fast-forwards after it', () => {
    define((op) => {
      op.step(log('never'), { around: bracket('never'), if: () => false });
      op.around(bracket('g'), () => op.step(log('a')).step(log('b')), { fastForward: true }).step(log('never'));
    }).call();
    expect(events).to.deep.equal(['<g', 'a', 'b', 'g>']);
  });

  it('gives a promise from next only if a step did', async () => {
    const kinds = [];
    const spy = (_ctx, next) => {
      const returned = next();
      kinds.push(returned instanceof Promise);
      return returned;
    };
    await grouped(spy, noop).callAsync();
    await grouped(spy, tick).callAsync();
    expect(kinds).to.deep.equal([false, true]);
  });

  it('skips the group if the wrapper never calls next, and applies an outcome that it returns', () => {
    expect(grouped(noop, log('never')).call().isSuccess).to.equal(true);
    expect(
      grouped(() => err('locked'), log('never'))
        .call()
        .toJSON(),
    ).to.include({ result: 'locked', failedStep: 'group 1' });
    expect(events).to.deep.equal([]);
  });

  it('neither undoes nor fast-forwards what a wrapper skipped', () => {
    define((op) => {
      op.around(noop, () => op.step(log('never')), { rollback: log('never'), fastForward: true });
      op.step(log('never'), { around: [passThrough, noop], rollback: log('never'), fastForward: true }).step(
        log('a', failing()),
      );
    }).call();
    expect(events).to.deep.equal(['a']);
  });

  it("takes another operation's failure from a wrapper, but never its success", () => {
    const Audit = define((op) => op.step((ctx) => ctx.params.deny && err('denied')));
    expect(grouped((_ctx, next) => Audit.call(next()), failing('no')).call().result).to.equal('no');
    expect(
      thrownBy(() =>
        grouped(
          catching(() => Audit.call()),
          throwing(boom),
        ).call(),
      ),
    ).to.equal(boom);
    expect(grouped(() => Audit.call({ deny: true }), noop).call().result).to.equal('denied');
  });

  it("blames a call's wrapper as `around`, and names the operation", () => {
    const ctx = define((op) => op.step(noop)).call({}, { around: failing() });
    expectRefusal(() => ctx.unwrap(), 'FAILED', 'Op, step "around"');
  });

  it("reports a wrapper's exception even when a failed rollback takes its place", () => {
    const reported = collectReports();
    const Op = grouped((_ctx, next) => throwing(boom)(next()), [noop, { rollback: throwing('stuck') }]);
    expectRefusal(() => Op.call(), 'ROLLBACK_FAILED');
    expect(reported).to.deep.equal([boom, 'stuck']);
  });

  it('refuses a factory in place of the wrapper that it makes', () => {
    expectRefusal(() => grouped(() => passThrough, noop).call(), 'WRAPPER_MISUSE', '() missing');
    expectRefusal(() => grouped(retry, noop).call(), 'INVALID_CALL', '() missing');
  });

  it('ends the whole operation on a halt inside', () => {
    grouped(bracket('g'), (ctx) => ctx.halt(), log('never'))
      .step(log('never'))
      .call();
    expect(events).to.deep.equal(['<g', 'g>']);
  });

  it('blames the step and not the wrapper, unless the wrapper itself failed', () => {
    const toFailure = catching((ctx) => ctx.fail('caught'));
    const failAfter = (ctx, next) => ctx.fail(next());
    expect(grouped(passThrough, log('charge', failing())).call().failedStep).to.equal('charge');
    expect(
      grouped(toFailure, log('charge', throwing(boom)))
        .call()
        .toJSON(),
    ).to.include({ result: 'caught', failedStep: 'charge' });
    expect(grouped(failAfter, noop).call().failedStep).to.equal('failAfter');
  });

  it('throws on an exception that the wrapper swallowed without setting the track', () => {
    expect(thrownBy(() => grouped(catching(noop), undoable('a'), throwing(boom)).call())).to.equal(boom);
    expect(
      grouped(
        catching(() => ok('fallback')),
        undoable('b'),
        throwing(boom),
      ).call().result,
    ).to.equal('fallback');
    expect(events).to.deep.equal(['a', 'undo a', 'b']);
  });

  it("does not let a wrapper swallow or repeat the library's own errors", () => {
    const Invalid = define((op) => op.flow(log('invalid')));
    expectRefusal(
      () =>
        grouped(
          catching((ctx) => ctx.succeed()),
          Invalid,
        ).call(),
      'INVALID_OUTCOME',
    );
    expectRefusal(() => grouped((ctx, next) => catching(next)(ctx, next), Invalid).call(), 'INVALID_OUTCOME');
    expect(events).to.deep.equal(['invalid', 'invalid']);
  });

  it("turns a wrapper's exception into an error when not strict, after undoing", () => {
    configure({ strict: false });
    const ctx = grouped((_ctx, next) => throwing(boom)(next()), undoable('a'))
      .failure(log('handle'))
      .call();
    expect([ctx.status, ctx.result, events]).to.deep.equal(['error', boom, ['a', 'undo a', 'handle']]);
  });

  describe('when next is called again', () => {
    it('first undoes the attempt, and puts back the track, the result, the tags and the state', () => {
      const seen = [];
      const twice = (_ctx, next) => [next(), next()];
      const look = (ctx) => void seen.push({ ...ctx.toJSON(), state: { ...ctx.state } });
      const spoil = (ctx) => {
        delete ctx.state.dropped;
        ctx.set('kept', 'changed').set('added', 1).fail('no', 'bad').halt();
      };
      define((op) => {
        op.step(() => ok({ kept: 1, dropped: 2 }, 'entry'));
        op.around(twice, () =>
          op
            .step(look)
            .step(...undoable('a'))
            .step(spoil),
        );
      }).call();
      const entry = {
        status: 'success',
        result: { kept: 1, dropped: 2 },
        tags: ['entry'],
        failedStep: undefined,
        state: { kept: 1, dropped: 2 },
      };
      expect(seen).to.deep.equal([entry, entry]);
      expect(events).to.deep.equal(['a', 'undo a', 'a', 'undo a']);
    });

    it('keeps what the wrapper stored for the new attempt', () => {
      const counting = (ctx, next) => [1, 2, 3].forEach((count) => next(ctx.set('attempt', count)));
      grouped(counting, (ctx) => void events.push(ctx.state.attempt)).call();
      expect(events).to.deep.equal([1, 2, 3]);
    });

    it('makes no new attempt if the earlier one could not be undone', () => {
      const Op = grouped((_ctx, next) => [next(), next()], [log('a'), { rollback: throwing(boom) }], failing('no'));
      const error = thrownBy(() => Op.call());
      expectFault(error, 'ROLLBACK_FAILED');
      expect([error.cause, events]).to.deep.equal(['no', ['a']]);
    });
  });

  describe('with a wrapper that misuses next', () => {
    const forgetful = (_ctx, next) => void next();

    it('waits for the stray work, undoes it, and throws', async () => {
      const error = await rejectionOf(
        grouped(forgetful, undoable('a', tick), undoable('b', tick)).step(log('never')).callAsync(),
      );
      expectFault(error, 'WRAPPER_MISUSE', 'step "forgetful"', 'await next()');
      expect(error).not.to.have.property('cause');
      expect(events).to.deep.equal(['a', 'b', 'undo b', 'undo a']);
    });

    it('keeps the error of the stray work, and that of the wrapper', async () => {
      const late = () => tick().then(throwing(boom));
      const impatient = (_ctx, next) => throwing('timeout')(next());
      expect((await rejectionOf(grouped(forgetful, late).callAsync())).cause).to.equal(boom);
      expect((await rejectionOf(grouped(impatient, late).callAsync())).errors).to.deep.equal([boom, 'timeout']);
      expect(await rejectionOf(grouped(impatient, undoable('a', tick)).callAsync())).to.equal('timeout');
      expect(events).to.deep.equal(['a', 'undo a']);
    });

    it('throws the error of a next that rejected unseen', async () => {
      const dawdling = (_ctx, next) => tick(next()).then(tick);
      expect(await rejectionOf(grouped(dawdling, () => Promise.reject(boom)).callAsync())).to.equal(boom);
    });

    it('runs the group once for two calls at once', async () => {
      for (const gather of ['all', 'allSettled']) {
        const Op = grouped((_ctx, next) => Promise[gather]([next(), next()]), log('a', tick));
        expectFault(await rejectionOf(Op.callAsync()), 'WRAPPER_MISUSE', 'twice at once');
      }
      expect(events).to.deep.equal(['a', 'a']);
    });

    it('reports a next that comes after the wrapper has ended, and runs nothing', async () => {
      const Op = grouped((_ctx, next) => void setImmediate(next), log('never'));
      const logged = await captureConsoleErrors(() => Op.call());
      const reported = collectReports();
      await tick(Op.call());
      expectFault(logged[0][0], 'WRAPPER_MISUSE', 'after it had ended');
      expect(reported[0]).to.deep.include({ code: 'WRAPPER_MISUSE', errors: [] });
      expect(events).to.deep.equal([]);
    });
  });
});
