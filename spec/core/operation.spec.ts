import { expect } from 'chai';
import { Context, err, ok, operable } from 'operable';
import { define, expectRefusal, failing, noop, recorder, tick } from '../support/helpers.js';

describe('an operation', () => {
  class Copy extends operable() {
    static {
      this.step('copy');
    }
    static copy(ctx) {
      ctx.set('key', ctx.params.pkey).set('other', this.helper());
    }
    static helper() {
      return 'helped';
    }
  }

  it('runs a function step with the class as `this`', () => {
    class Op extends operable() {
      static {
        this.step(function (ctx) {
          ctx.state.key = ctx.params.pkey;
          ctx.state.other = this.helper();
        });
      }
      static helper() {
        return 'helped';
      }
    }
    const ctx = Op.call({ pkey: 1 });
    expect(ctx.isSuccess).to.equal(true);
    expect(ctx.state).to.deep.equal({ key: 1, other: 'helped' });
  });

  it('runs a static method by name, and has an empty result until one is given', () => {
    const ctx = Copy.call({ pkey: 1 });
    expect(ctx).to.be.instanceOf(Context);
    expect([ctx.status, ctx.result, ctx.state]).to.deep.equal(['success', {}, { key: 1, other: 'helped' }]);
  });

  it('runs another operation as a step, on the same context', () => {
    const ctx = define((op) => op.step(Copy).step((c) => c.succeed({ status: 200, response: 'OK' }))).call({ pkey: 2 });
    expect([ctx.get('key'), ctx.result]).to.deep.equal([2, { status: 200, response: 'OK' }]);
  });

  it('runs an operation that a static field holds', () => {
    class Op extends operable() {
      static {
        this.step('child');
      }
      static child = Copy;
    }
    expect(Op.call({ pkey: 3 }).state.key).to.equal(3);
  });

  it('returns the class from each registrar', () => {
    const Op = define(noop);
    const schema = { '~standard': { validate: (value) => ({ value }) } };
    expect(
      Op.step(noop).failure(failing).flow(ok).around(noop, noop, { name: 'g' }).accepts(schema).removeStep('g'),
    ).to.equal(Op);
  });

  it('ignores what a step returns, even false or a look-alike of an outcome', () => {
    const Op = define((op) =>
      op
        .step(() => false)
        .step(() => null)
        .step(() => ({ status: 'failure', value: 1, tags: [] })),
    );
    expect(Op.call().toJSON()).to.include({ status: 'success' });
  });

  it('names a step after its option, method, function or class, and else by position', () => {
    const nameOf = (...args) => define((op) => op.step(noop).step(...args)).call().lastStep;
    const namelessClass = (() => class extends operable() {})().step(noop);
    expect(nameOf(noop, { name: 'given' })).to.equal('given');
    expect(nameOf(function own() {})).to.equal('own');
    expect(nameOf(() => {})).to.equal('step 2');
    expect(nameOf(Copy)).to.equal('copy');
    expectRefusal(() => namelessClass.step(3), 'INVALID_STEP', 'Operation:');
  });

  it('skips a step unless its condition holds', async () => {
    const { events, log } = recorder();
    class Op extends operable() {
      static {
        this.step(log('function'), { if: (ctx) => ctx.params.on });
        this.step(log('method'), { if: 'isOn' });
        this.step(log('async'), { if: async (ctx) => ctx.params.on });
        this.step(log('always'));
      }
      static isOn(ctx) {
        return ctx.params.on;
      }
    }
    await Op.callAsync({ on: false });
    await Op.callAsync({ on: true });
    expect(events).to.deep.equal(['always', 'function', 'method', 'async', 'always']);
  });

  it('reads an outcome or a context from a condition by its status, and skips if the condition changed the track', () => {
    const runsIf = (condition) => define((op) => op.step(noop, { if: condition })).call().lastStep === 'noop';
    const conditions = [
      () => ok(),
      () => new Context(),
      () => err(),
      () => new Context().fail(),
      (ctx) => Boolean(ctx.fail()),
    ];
    expect(conditions.map(runsIf)).to.deep.equal([true, true, false, false, false]);
  });

  it('sees a method that is stubbed after the first call', () => {
    class Op extends Copy {}
    Op.call();
    Op.copy = failing('stubbed');
    expect(Op.call().result).to.equal('stubbed');
  });

  it('counts a registration from the next call on, also in parents and nested operations', () => {
    const { events, log } = recorder();
    const Parent = define((op) => op.step(log('a', () => events.length === 1 && Parent.step(log('late')))));
    class Child extends Parent {}
    const Outer = define((op) => op.step(Child));
    Outer.call();
    Outer.call();
    expect(events).to.deep.equal(['a', 'a', 'late']);
  });

  it('mixes sync, async and thenable steps in order, on both tracks', async () => {
    const { events, log } = recorder();
    const later =
      (name, then = noop) =>
      async (ctx) =>
        tick().then(() => log(name, then)(ctx));
    const thenable = (name) => () => ({ then: (resolve) => setImmediate(() => resolve(log(name)())) });
    const Op = define((op) => {
      op.step(log('a'))
        .step(later('b'))
        .step(thenable('c'))
        .step(later('d', failing('no')));
      op.failure(thenable('e')).failure(log('f')).failure(later('g'));
    });
    expect((await Op.callAsync()).result).to.equal('no');
    expect(events.join('')).to.equal('abcdefg');
  });

  it('runs synchronously under callAsync until a step returns a promise', async () => {
    const { events, log } = recorder();
    const promise = define((op) => op.step(log('a')).step(log('b', tick)).step(log('c'))).callAsync();
    expect(events).to.deep.equal(['a', 'b']);
    await promise;
    expect(define((op) => op.step(noop)).callAsync()).to.be.instanceOf(Promise);
  });

  it('runs and undoes 100,000 steps, sync or async, without growing the stack', async () => {
    let count = 0;
    const many = (step) =>
      define((op) => {
        for (let index = 0; index < 100_000; index++) op.step(step, { rollback: () => count-- });
        op.step((ctx) => ctx.fail(count));
      });
    expect(many(() => count++).call().result).to.equal(100_000);
    expect((await many(async () => count++).callAsync()).result).to.equal(100_000);
    expect(count).to.equal(0);
  });

  describe('mixed into a base class', () => {
    class Root {
      inherited() {
        return 'root';
      }
    }
    class Base extends Root {
      static table = 'users';
      constructor(id) {
        super();
        this.id = id;
      }
    }

    it('keeps the constructor, the statics and the instance members', () => {
      class Op extends operable(Base) {}
      Op.step(function (ctx) {
        ctx.succeed(this.table);
      });
      const instance = new Op(7);
      expect([instance.id, instance.inherited(), instance instanceof Base]).to.deep.equal([7, 'root', true]);
      expect([Op.call().result, instance.call().result]).to.deep.equal(['users', 'users']);
      expect(Base).not.to.have.property('step');
    });

    it('keeps the steps of a base that is an operation', () => {
      expect(operable(Copy).call({ pkey: 1 }).state.key).to.equal(1);
    });

    it('refuses a base that is missing, or whose members it would hide', () => {
      expectRefusal(() => operable(undefined), 'INVALID_CALL', 'circular import');
      expectRefusal(
        () =>
          operable(
            class Dance {
              static step() {}
            },
          ),
        'INVALID_CALL',
        'Dance',
        '"step"',
      );
      expectRefusal(
        () =>
          operable(
            class Phone {
              call() {}
            },
          ),
        'INVALID_CALL',
        '"call"',
      );
      expect(
        operable(
          class {
            step() {}
          },
        )
          .step(noop)
          .call().isSuccess,
      ).to.equal(true);
    });
  });
});
