import { expect } from 'chai';
import { err, ok, operable } from 'operable';
import { define, expectRefusal, noop } from '../support/helpers.js';

describe('instances', () => {
  class Blog extends operable() {
    static {
      this.flow('findUser', 'loadPosts', 'render');
    }
    constructor(users) {
      super();
      this.users = users;
    }
    findUser({ id }) {
      return this.users[id] ? ok({ user: this.users[id] }) : err('not found');
    }
    loadPosts({ user }) {
      return ok({ posts: [`by ${user}`] });
    }
    render({ id, posts }) {
      return ok(`${id}: ${posts}`);
    }
  }

  it('runs data steps as instance methods, each instance with its own dependencies', async () => {
    const [fake, real] = [new Blog({ 1: 'Fake' }), new Blog({ 1: 'Real' })];
    expect([fake.call({ id: 1 }).result, (await real.callAsync({ id: 1 })).result]).to.deep.equal([
      '1: by Fake',
      '1: by Real',
    ]);
  });

  it('stops at the first failure, and names its step', () => {
    const ctx = new Blog({}).call({ id: 1 });
    expect([ctx.result, ctx.lastStep, ctx.failedStep]).to.deep.equal(['not found', 'findUser', 'findUser']);
  });

  it('makes one instance per class for static calls, and none if all steps are static', () => {
    const made = [];
    class Counting extends operable() {
      constructor() {
        super();
        made.push(new.target.name);
      }
      work() {}
    }
    class Static extends Counting {}
    class Dynamic extends Counting {}
    class Sub extends Dynamic {}
    Static.step(noop);
    Dynamic.step('work');
    for (const Op of [Static, Dynamic, Dynamic, Dynamic, Sub]) Op.call();
    Dynamic.step(noop).call();
    expect(made).to.deep.equal(['Dynamic', 'Sub']);
  });

  it('refuses a static call if the constructor, or the one that it inherits, takes parameters', () => {
    class Inheriting extends Blog {}
    class Forwarding extends Blog {
      constructor(...args) {
        super(...args);
      }
    }
    for (const Op of [Blog, Inheriting, Forwarding])
      expectRefusal(() => Op.call(), 'INVALID_CALL', `new ${Op.name}(...)`);
    expectRefusal(() => class extends Blog {}.step('rendr', { before: 'findUser' }).call(), 'INVALID_STEP', '"render"');
    expectRefusal(() => class extends Blog {}.step('injected', { before: 'findUser' }).call(), 'INVALID_CALL');
  });

  it('allows a static call if a subclass supplies the arguments', () => {
    class Wired extends Blog {
      constructor() {
        super({ 1: 'Wired' });
      }
    }
    expect(Wired.call({ id: 1 }).result).to.equal('1: by Wired');
  });

  it('prefers a static method to an instance method of the same name', () => {
    class Both extends operable() {
      static work = (ctx) => ctx.succeed('static');
      work = (ctx) => ctx.succeed('instance');
    }
    expect(new (Both.step('work'))().call().result).to.equal('static');
  });

  it('takes instance methods named like what every function has', () => {
    class Patch extends operable() {
      apply = (ctx) => ctx.succeed('applied');
      name = (ctx) => ctx.succeed(`${ctx.result} and named`);
    }
    expect(Patch.step('apply').step('name').call().result).to.equal('applied and named');
  });

  it('nests an instance, given directly or injected into a field, and checks each one', () => {
    class Page extends operable() {
      constructor(blog) {
        super();
        this.blog = blog;
      }
    }
    Page.step('blog');
    expect(define((op) => op.step(new Blog({ 1: 'A' }))).call({ id: 1 }).result).to.equal('1: by A');
    expect(new Page(new Blog({ 1: 'B' })).call({ id: 1 }).result).to.equal('1: by B');
    expectRefusal(() => new Page().call(), 'INVALID_STEP', 'undefined');
  });

  it('nests the instance that a request-scoped proxy stands for at each call', () => {
    let current;
    // The target is a function, and what it hands out is bound.
    const proxy = new Proxy(() => null, {
      get: (_target, key) => (typeof current?.[key] === 'function' ? current[key].bind(current) : current?.[key]),
    });
    const Direct = define((op) => op.step(proxy));
    const Injected = Object.assign(new (define((op) => op.step('blog')))(), { blog: proxy });
    for (const name of ['A', 'B']) {
      current = new Blog({ 1: name });
      for (const operation of [proxy, Direct, Injected])
        expect(operation.call({ id: 1 }).result).to.equal(`1: by ${name}`);
    }
  });

  it('calls and nests a class or an instance behind a plain proxy', () => {
    const Echo = define((op) => op.step(() => ok('echo')));
    for (const proxy of [new Proxy(Echo, {}), new Proxy(new Echo(), {})])
      expect([proxy.call().result, define((op) => op.step(proxy)).call().result]).to.deep.equal(['echo', 'echo']);
  });

  it('honours the traps of a proxy around a class', () => {
    const Op = Object.assign(
      define((op) => op.step('work')),
      { work: () => ok('real') },
    );
    const stubbed = new Proxy(Op, { get: (target, key) => (key === 'work' ? () => ok('stub') : target[key]) });
    expect([stubbed.call().result, Op.call().result]).to.deep.equal(['stub', 'real']);
  });

  it('runs a method that is given as this.prototype.method on the instance, or on the class if there can be none', () => {
    const seen = [];
    class Private extends operable() {
      static {
        this.step(this.prototype.note, { if: this.prototype.note, rollback: this.prototype.note }).step(() => err());
      }
      #label = 'instance';
      note() {
        return seen.push(typeof this === 'function' ? 'class' : this.#label);
      }
    }
    class Injected extends Private {
      constructor(_dependency) {
        super();
      }
    }
    for (const operation of [Private, new Injected(1), Injected]) operation.call();
    expect(seen).to.deep.equal([...Array(6).fill('instance'), ...Array(3).fill('class')]);
  });

  it('gives an instance the steps that were registered after its first call', () => {
    const Op = define((op) => op.step(noop));
    const instance = new Op();
    instance.call();
    Op.step(() => ok('later'));
    expect(instance.call().result).to.equal('later');
  });
});
