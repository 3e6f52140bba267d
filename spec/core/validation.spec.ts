import { type } from 'arktype';
import { expect } from 'chai';
import { configure, Context, ok, retry } from 'operable';
import * as v from 'valibot';
import { z } from 'zod';
import { define, expectRefusal, failing, noop, recorder, throwing } from '../support/helpers.js';

const LIBRARIES = {
  Zod: {
    name: z.object({ name: z.string().min(1) }),
    email: z.object({ contact: z.object({ email: z.email() }) }),
    age: z.object({ age: z.coerce.number(), role: z.string().default('student') }),
  },
  Valibot: {
    name: v.object({ name: v.pipe(v.string(), v.nonEmpty()) }),
    email: v.object({ contact: v.object({ email: v.pipe(v.string(), v.email()) }) }),
    age: v.object({ age: v.pipe(v.string(), v.transform(Number)), role: v.optional(v.string(), 'student') }),
  },
  ArkType: {
    name: type({ name: 'string > 0' }),
    email: type({ contact: { email: 'string.email' } }),
    age: type({ age: 'string.numeric.parse', role: "string = 'student'" }),
  },
};
const echo = (ctx) => ctx.succeed({ ...ctx.params });

describe('accepts', () => {
  for (const [library, { name, email, age }] of Object.entries(LIBRARIES)) {
    describe(`with ${library}`, () => {
      it('joins the issues of all schemas, wherever declared, and runs only the failure steps', () => {
        const { events, log } = recorder();
        const ctx = define((op) => op.accepts(name).step(log('never')).failure(log('explain')).accepts(email)).call({
          name: '',
          contact: { email: 'x' },
        });
        expect([ctx.status, ctx.tags, ctx.failedStep, events]).to.deep.equal([
          'failure',
          ['validation'],
          'accepts',
          ['explain'],
        ]);
        expect(ctx.result.issues.map(({ path }) => path)).to.deep.equal([['name'], ['contact', 'email']]);
        for (const issue of ctx.result.issues)
          expect(issue).to.have.all.keys('message', 'path').and.have.property('message').that.is.a('string');
        expect(JSON.parse(JSON.stringify(ctx.result))).to.deep.equal(ctx.result);
      });

      it('coerces frozen params for the length of the run, in either order of schemas', () => {
        const params = Object.freeze({ name: 'Ada', age: '36' });
        for (const [first, second] of [
          [name, age],
          [age, name],
        ]) {
          const ctx = define((op) => op.accepts(first).accepts(second).step(echo)).call(params);
          expect([ctx.result, ctx.params]).to.deep.equal([
            { name: 'Ada', age: 36, role: 'student' },
            { name: 'Ada', age: '36' },
          ]);
        }
      });
    });
  }

  const isFree = async (name) => name !== 'taken';
  for (const [library, schema] of [
    ['Zod', z.object({ name: z.string().refine(isFree) })],
    ['Valibot', v.objectAsync({ name: v.pipeAsync(v.string(), v.checkAsync(isFree)) })],
  ]) {
    it(`awaits an async ${library} schema, which call() refuses`, async () => {
      const Op = define((op) => op.accepts(schema).step(echo));
      expect((await Op.callAsync({ name: 'Ada' })).result).to.deep.equal({ name: 'Ada' });
      expect((await Op.callAsync({ name: 'taken' })).result.issues[0].path).to.deep.equal(['name']);
      expectRefusal(() => Op.call({ name: 'Ada' }), 'ASYNC_STEP', 'accepts');
    });
  }

  const { name, age } = LIBRARIES.Zod;

  it("strips nothing from the parent, and gives a child's rollback the child's params", () => {
    let seen;
    const Child = define((op) => op.accepts(age).step(noop, { rollback: (ctx) => (seen = ctx.params) }));
    const ctx = define((op) => op.step(Child).step((c) => c.fail(c.params))).call({ age: '1', extra: true });
    expect([ctx.result, ctx.params, seen]).to.deep.equal([
      { age: '1', extra: true },
      { age: '1', extra: true },
      { age: 1, role: 'student' },
    ]);
  });

  it('lets the later schema win where two outputs differ in kind, or default the same key', () => {
    const giving = (value) => ({ '~standard': { validate: () => ({ value }) } });
    const Op = define((op) =>
      op
        .accepts(giving({ a: { x: 1 }, b: { y: 1 } }))
        .accepts(giving({ a: 'text', b: { y: 2 } }))
        .step(echo),
    );
    expect(Op.call().result).to.deep.equal({ a: 'text', b: { y: 2 } });
  });

  it("runs a parent's schemas too", () => {
    const Sub = class extends define((op) => op.accepts(name).step(echo)) {}.accepts(age);
    expect(Sub.call({ age: 1 }).result.issues.map(({ path }) => path)).to.deep.equal([['name']]);
  });

  it('leaves a failed context alone, and validates once it has recovered', () => {
    expect(define((op) => op.accepts(name).step(echo)).call(new Context().fail('earlier')).result).to.equal('earlier');
    expect(define((op) => op.accepts(name).failure(ok).step(echo)).call(new Context().fail()).tags).to.deep.equal([
      'validation',
    ]);
  });

  it('validates the original params at each attempt of a whole call', () => {
    const Op = define((op) => op.accepts(LIBRARIES.Valibot.age).step(failing('own')));
    expect(Op.call({ age: '1' }, { around: retry({ attempts: 2, when: () => true }) }).result).to.equal('own');
  });

  it('gives an issue with no path an empty one, and treats a throwing schema as an exception', () => {
    const validated = (validate) => define((op) => op.accepts({ '~standard': { validate } }).step(echo)).call();
    configure({ strict: false });
    expect(validated(() => ({ issues: [{ message: 'no' }] })).result).to.deep.equal({
      issues: [{ message: 'no', path: [] }],
    });
    expect(validated(throwing('boom')).toJSON()).to.include({ status: 'error', result: 'boom' });
  });
});
