import { expect } from 'chai';
import { configure, Context, operable } from 'operable';
import {
  captureConsoleErrors,
  collectReports,
  define,
  expectFault,
  expectRefusal,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('misuse', () => {
  beforeEach(() => configure({ strict: false }));
  const Fine = define((op) => op.step(noop));

  it('refuses a class with no steps, before any step of its parent runs', () => {
    const { events, log } = recorder();
    class Empty extends operable() {}
    expectRefusal(() => Empty.call(), 'NO_STEPS', 'Empty', 'this.step(');
    expectRefusal(() => define((op) => op.step(log('a')).step(Empty)).call(), 'NO_STEPS');
    expect(events).to.deep.equal([]);
  });

  describe('of a registrar', () => {
    for (const [what, register, ...phrases] of [
      ['undefined', (op) => op.step(undefined), 'Op: step()', 'circular import'],
      ['no data step', (op) => op.flow(), 'flow()', 'undefined'],
      ['a call method', (op) => op.step(Fine.call), 'the nested operation itself'],
      ['a callAsync method', (op) => op.flow(noop, Fine.callAsync), 'the nested operation itself'],
      ['a number', (op) => op.failure(3), 'failure()', 'a number'],
      ['a plain object', (op) => op.step({}), 'an object'],
      ['an operation as a wrapper', (op) => op.around(new Fine(), noop), 'around() takes a wrapper function'],
      [
        'an unknown option',
        (op) => op.step('a', { unless: noop }),
        'Op, step "a"',
        '"unless"',
        'name, if, fastForward',
      ],
      ['an inherited key as an option', (op) => op.step('a', { toString: noop }), '"toString"'],
      ['an option of the wrong kind', (op) => op.step('a', { if: true }), '"if" must be a function or a method name'],
      ['a list with no wrapper', (op) => op.step('a', { around: [noop, 1] }), '"around" must be'],
      ['a second step as the options', (op) => op.step('a', 'b'), 'plain object, not a string'],
      ['input on a group', (op) => op.around(noop, noop, { input: noop }), '"input"'],
      ["a registrar's name", (op) => op.step('call'), '"call" belongs to the library'],
      ["a registrar's name in an option", (op) => op.step(noop, { rollback: 'failure' }), '"failure" belongs'],
      ['a group with no callback', (op) => op.around(passThrough), 'step "passThrough"', 'callback'],
      [
        'a group with an async callback',
        (op) =>
          op.around(
            () => {},
            async () => {},
          ),
        'Op: around()',
        'synchronous',
      ],
      ['something that is no schema', (op) => op.accepts({ parse: noop }), 'Standard Schema'],
      ['a missing schema', (op) => op.accepts(undefined), 'not undefined'],
    ]) {
      it(`refuses ${what} at once`, () => expectRefusal(() => define(register), 'INVALID_STEP', ...phrases));
    }

    it('refuses to work detached', () => {
      const { step } = Fine;
      expectRefusal(() => step(noop), 'INVALID_CALL', 'detached');
    });

    it('takes an option that is undefined as absent', () => {
      expect(define((op) => op.step(noop, { if: undefined, before: undefined })).call().lastStep).to.equal('noop');
    });
  });

  describe('that shows only when the class is complete', () => {
    for (const [what, register, ...phrases] of [
      [
        'a misspelt static method',
        (op) => op.step('creatUser'),
        'Typos, step "creatUser"',
        'Did you mean "createUser"?',
      ],
      ['a misspelt instance method', (op) => op.step('sendMial'), 'Did you mean "sendMail"?'],
      ['a name in the wrong case', (op) => op.step('CREATEUSER'), 'Did you mean "createUser"?'],
      ['a name that is like no other', (op) => op.step('zebra'), 'no method "zebra". Define it'],
      ['a name that is like a registrar', (op) => op.step('steps'), 'Define it'],
      ['a built-in of functions', (op) => op.step('apply'), 'no method "apply"'],
      ['a misspelt condition', (op) => op.step(noop, { if: 'createUsr' }), 'no method "createUsr"'],
      ['a misspelt step in a group', (op) => op.around(passThrough, () => op.step('zebra')), 'zebra'],
      ['a field that is undefined', (op) => op.step('missing'), 'found undefined', 'circular import'],
      ['a field that is a number', (op) => op.step('limit'), 'found a number'],
      ['a class that is no operation', (op) => op.step(class Plain {}), 'a class or a generator'],
      ['a generator', (op) => op.step(function* () {}), 'a class or a generator'],
      ['input on a function', (op) => op.step(noop, { input: noop }), 'only for a nested operation'],
      ['a failure child with no failure steps', (op) => op.failure(Fine), 'no failure steps', '"input"'],
    ]) {
      it(`refuses ${what} before the first step, at every call`, () => {
        const { events, log } = recorder();
        class Typos extends operable() {
          static missing = undefined;
          static limit = 3;
          static createUsers() {}
          static createUser() {}
          sendMail() {}
        }
        register(Typos.step(log('first')));
        expectRefusal(() => Typos.call(), 'INVALID_STEP', ...phrases);
        expectRefusal(() => Typos.call(), 'INVALID_STEP', ...phrases);
        expect(events).to.deep.equal([]);
      });
    }

    it('accepts a method that is added after a refusal', () => {
      const Op = define((op) => op.step('late'));
      expectRefusal(() => Op.call(), 'INVALID_STEP');
      Op.late = function (ctx) {
        ctx.succeed(this);
      };
      expect(Op.call().result).to.equal(Op);
    });
  });

  describe('of a call', () => {
    for (const [params, phrase] of [
      ['Ada', 'a string'],
      [0, 'a number'],
      [[], 'an array'],
      [noop, 'a function'],
      [Promise.resolve(), 'await'],
    ]) {
      it(`refuses params that are ${phrase}`, async () => {
        expectRefusal(() => Fine.call(params), 'INVALID_CALL', 'Op:', phrase);
        expectFault(await rejectionOf(Fine.callAsync(params)), 'INVALID_CALL');
      });
    }

    it('refuses a context as params', () =>
      expectRefusal(() => new Context(new Context()), 'INVALID_CALL', 'not a Context'));

    it('refuses bad options', () => {
      expectRefusal(() => Fine.call({}, { timeout: 1 }), 'INVALID_CALL', '"timeout"');
      expectRefusal(() => Fine.call({}, { signal: new AbortController() }), 'INVALID_CALL', 'an AbortSignal');
      expectRefusal(() => Fine.call({}, { signal: 1 }), 'INVALID_CALL', 'an AbortSignal');
      expectRefusal(() => configure({ stict: true }), 'INVALID_CALL', 'configure()', '"stict"');
      expectRefusal(() => configure({ strict: 'no' }), 'INVALID_CALL', 'true or false');
      expectRefusal(() => configure({ errorHandlers: noop }), 'INVALID_CALL', 'a list of functions');
      expectRefusal(() => configure({ errorHandlers: [noop, 1] }), 'INVALID_CALL', 'a list of functions');
    });

    it('refuses a call that is detached from its class', async () => {
      const { call, callAsync } = Fine;
      expectRefusal(() => call({}), 'INVALID_CALL', 'call():', 'detached');
      expectFault(await rejectionOf(callAsync({})), 'INVALID_CALL', 'callAsync():');
    });
  });

  describe('of call() with async code', () => {
    const asyncNoop = async () => {};
    for (const [what, register] of [
      ['step', (op) => op.step(asyncNoop)],
      ['failure step', (op) => op.failure(asyncNoop)],
      ['condition', (op) => op.step(noop, { if: asyncNoop })],
      ['rollback', (op) => op.step(noop, { rollback: asyncNoop })],
      ['wrapper', (op) => op.around(asyncNoop, noop)],
      ['schema', (op) => op.accepts({ '~standard': { validate: async (value) => ({ value }) } })],
      ['step of a nested operation', (op) => op.step(define((child) => child.step(asyncNoop)))],
    ]) {
      it(`refuses an async ${what} before any step runs, also after a callAsync`, async () => {
        const { events, log } = recorder();
        const Op = define((op) => register(op.step(log('first'))));
        expectRefusal(() => Op.call(), 'ASYNC_STEP', 'callAsync');
        await Op.callAsync();
        expectRefusal(() => Op.call(), 'ASYNC_STEP');
        expect(events).to.deep.equal(['first']);
      });
    }

    it('stops at a promise that it finds later, undoes, and reports its rejection', async () => {
      const { events, log, undoable } = recorder();
      const reported = collectReports();
      const late = new Error('late');
      const Op = define((op) =>
        op
          .step(...undoable('a'))
          .step(log('b', () => Promise.reject(late)))
          .step(log('c'))
          .failure(log('d')),
      );
      expectRefusal(() => Op.call(), 'ASYNC_STEP', 'step "b"');
      await tick();
      expect(events).to.deep.equal(['a', 'b', 'undo a']);
      expect(reported.slice(1)).to.deep.equal([late]);
    });

    it('logs the late rejection if no handler is set, unless it only repeats the refusal', async () => {
      const rejecting = (error) => define((op) => op.step(() => Promise.reject(error)));
      const [missing, repeated] = [() => new Context().getOrThrow('a'), () => Fine.call('text')].map(thrownBy);
      const logged = await captureConsoleErrors(() =>
        ['late', missing, repeated].map((error) => thrownBy(() => rejecting(error).call())),
      );
      expect(logged).to.deep.equal([['late'], [missing]]);
    });

    it('never starts a lazy query that it refuses, wherever that is returned', async () => {
      const { events, log } = recorder();
      class LazyPromise extends Promise {
        then = log('started');
      }
      for (const query of [() => ({ then: log('started') }), () => new LazyPromise(noop)]) {
        for (const [step, options] of [
          [query],
          [noop, { if: query }],
          [noop, { around: query }],
          [Fine, { input: query }],
        ])
          expectRefusal(() => define((op) => op.step(step, options)).call(), 'ASYNC_STEP');
        const Undone = define((op) => op.step(noop, { rollback: query }).step((ctx) => ctx.fail()));
        expectRefusal(() => Undone.call(), 'ROLLBACK_FAILED');
      }
      await tick();
      expect(events).to.deep.equal([]);
    });

    it('runs no step through a late next', async () => {
      const { events, log } = recorder();
      collectReports();
      expectRefusal(
        () =>
          define((op) =>
            op.around(
              (_ctx, next) => tick().then(next),
              () => op.step(log('a')),
            ),
          ).call(),
        'ASYNC_STEP',
      );
      await tick();
      await tick();
      expect(events).to.deep.equal([]);
    });

    it('stops and undoes a nested callAsync that a step returned', async () => {
      const { events, log, undoable } = recorder();
      const Child = define((op) => op.step(...undoable('a', tick)).step(log('never')));
      const ctx = new Context();
      expectRefusal(() => define((op) => op.step((c) => Child.callAsync(c))).call(ctx), 'ASYNC_STEP');
      expect(Fine.call(ctx).isSuccess).to.equal(true);
      await tick();
      await tick();
      expect(events).to.deep.equal(['a', 'undo a']);
      expect(Fine.call(ctx).isSuccess).to.equal(true);
    });
  });

  describe('by nesting without end', () => {
    const chain = (length) =>
      Array.from({ length: length - 1 }).reduce((inner) => define((op) => op.step(inner)), Fine);

    it('allows 256 operations and no more', () => {
      expect(chain(256).call().isSuccess).to.equal(true);
      expectRefusal(() => chain(257).call(), 'TOO_DEEP', '256', 'step "Op"');
      expectRefusal(() => chain(10_000).call(), 'TOO_DEEP');
    });

    it('counts every way to nest', async () => {
      for (const register of [
        (op) => op.step(op),
        (op) => op.step(op, { input: () => ({}) }),
        (op) => op.step((ctx) => op.call(ctx)),
        (op) => op.step(op, { around: passThrough }),
        (op) => op.step((ctx) => tick().then(() => op.callAsync(ctx))),
      ]) {
        expectFault(await rejectionOf(define(register).callAsync()), 'TOO_DEEP');
      }
    });
  });
});
