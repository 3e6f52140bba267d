import { expect } from 'chai';
import { configure, err, ok, oneOf, operable, parallel, retry, sequence } from 'operable';
import {
  captureConsoleErrors,
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  throwing,
  ticks,
} from '../support/helpers.js';

const { events, log, undoable } = recorder();
const grouped = (how, members, options) =>
  define((op) => op.around(how, () => members.forEach((member) => op.step(...[member].flat())), options));

describe('parallel', () => {
  beforeEach(() => (events.length = 0));
  const after = (turns, name, then = noop) => [
    (ctx) => ticks(turns).then(() => log(name, then)(ctx)),
    { name, rollback: log(`undo ${name}`) },
  ];

  it('runs its branches at once, and undoes them in reverse declared order', async () => {
    await grouped(parallel(), [after(2, 'a'), after(3, 'b'), after(1, 'c')])
      .step(failing())
      .callAsync();
    expect(events.splice(0)).to.deep.equal(['c', 'a', 'b', 'undo c', 'undo b', 'undo a']);
    await grouped(parallel({ concurrency: 2 }), [after(2, 'a'), after(5, 'b'), after(1, 'c')]).callAsync();
    grouped(parallel(), [log('d'), log('e')]).call();
    expect(events).to.deep.equal([...'acbde']);
  });

  it('gives each branch the params and a copy of the state, and merges changes, results and tags in order', () => {
    const Op = define((op) => {
      op.step(() => ok({ kept: 1, changed: 1, deleted: 1 }, 'before'));
      op.around(parallel(), () => {
        op.step((ctx) => ctx.set('changed', 2).set('same', NaN).succeed('first', 'a'));
        op.step((ctx) => ctx.set('same', NaN).succeed([ctx.params.id, ctx.state.changed, ctx.result.kept], 'b'));
        op.step((ctx) => void delete ctx.state.deleted);
      });
    });
    const { result, tags, state } = Op.call({ id: 7 });
    expect([result, tags, state]).to.deep.equal([[7, 1, 1], ['before', 'a', 'b'], { kept: 1, changed: 2, same: NaN }]);
  });

  it('refuses two values for one key, strict or not, and undoes the run', () => {
    configure({ strict: false });
    const Op = grouped(
      parallel(),
      ['a', 'b'].map((name) => undoable(name, (ctx) => ctx.set('total', `secret ${name}`))),
    );
    expectRefusal(() => Op.call(), 'STATE_CONFLICT', '"total"', '"a" and "b"');
    expect(events).to.deep.equal(['a', 'b', 'undo b', 'undo a']);
  });

  it('waits for the running branches after a failure, adopts the first, and lets a rollback see its own state', async () => {
    const held = [
      (ctx) => ticks(3).then(() => ctx.set('hold', 'mine')),
      { rollback: (ctx) => events.push(ctx.state.hold) },
    ];
    const members = [
      held,
      after(2, 'a', (ctx) => ctx.set('hold', 'other').fail('a')),
      after(1, 'b', failing('b')),
      log('never'),
    ];
    const ctx = await grouped(parallel({ concurrency: 3 }), members).callAsync();
    expect([ctx.result, ctx.failedStep, events]).to.deep.equal(['a', 'a', ['b', 'a', 'mine']]);
  });

  it('throws the first exception in declared order, and logs the others', async () => {
    const Op = grouped(parallel(), [
      after(3, 'a', failing()),
      after(2, 'b', throwing('b')),
      after(1, 'c', throwing('c')),
    ]);
    const logged = await captureConsoleErrors(async () => expect(await rejectionOf(Op.callAsync())).to.equal('b'));
    expect(logged).to.deep.equal([['c']]);
  });

  it('keeps a track for each branch, in which a failure step may recover', () => {
    const Op = define((op) =>
      op.around(parallel(), () => {
        op.around(sequence(), () => op.step(failing()).failure(() => ok('recovered')));
        op.step(log('sibling'));
      }),
    );
    expect([Op.call().result, events]).to.deep.equal(['recovered', ['sibling']]);
  });

  it('ends the operation after the group on a halt or a fastForward', () => {
    for (const first of [(ctx) => ctx.halt(), [noop, { fastForward: true }]])
      grouped(parallel(), [first, log('sibling')])
        .step(log('never'))
        .call();
    expect(events).to.deep.equal(['sibling', 'sibling']);
  });

  it('takes wrappers, anchors and a name of a field, as any group does', () => {
    class Op extends operable() {
      atOnce = parallel();
    }
    Op.around('atOnce', () => Op.step(...undoable('a', () => ok({ a: 1 }))), { around: retry({ attempts: 2 }) });
    class Sub extends Op {}
    Sub.step((ctx) => (events.length === 1 ? throwing('once')() : ok(ctx.has('a'))), { after: 'a' });
    expect([Sub.call().result, events]).to.deep.equal([false, ['a', 'undo a', 'a']]);
  });
});

describe('oneOf', () => {
  beforeEach(() => (events.length = 0));
  const when = (name) => [
    log(name),
    { if: log(`${name}?`, (ctx) => ctx.params.choice === name), rollback: log(`undo ${name}`) },
  ];

  it('runs the first member that holds, and asks no later one', async () => {
    const Op = grouped(oneOf(), [when('a'), when('b'), log('else')]).step(failing());
    for (const choice of ['a', 'b']) Op.call({ choice });
    await Op.callAsync({});
    expect(events).to.deep.equal(['a?', 'a', 'undo a', 'a?', 'b?', 'b', 'undo b', 'a?', 'b?', 'else']);
  });

  it('counts as skipped when none holds', () => {
    grouped(oneOf(), [when('a')], { rollback: log('never'), fastForward: true })
      .step(log('next', failing()))
      .call();
    expect(events).to.deep.equal(['a?', 'next']);
  });

  it('tries no other member after one has failed, or its condition has', async () => {
    configure({ strict: false });
    for (const first of [
      [failing('no'), { if: async () => true }],
      [noop, { if: failing('no') }],
      [noop, { if: throwing('no') }],
    ])
      expect((await grouped(oneOf(), [first, log('never')]).callAsync()).result).to.equal('no');
    expect(events).to.deep.equal([]);
  });
});

describe('what stands in the place of a wrapper', () => {
  beforeEach(() => (events.length = 0));

  it('makes a block for one condition, with sequence', () => {
    const Op = grouped(sequence(), [undoable('a'), () => err()], { if: (ctx) => ctx.params.on });
    expect([Op.call({ on: false }).status, Op.call({ on: true }).status, events]).to.deep.equal([
      'success',
      'failure',
      ['a', 'undo a'],
    ]);
  });

  for (const make of [parallel, oneOf]) {
    it(`refuses ${make.name} as an option, around a failure step, or without its ()`, async () => {
      const first = (register) => define((op) => register(op.step(log('never'))));
      const advice = `this.around(${make.name}()`;
      expectRefusal(() => first((op) => op.step(noop, { around: make() })).call(), 'INVALID_STEP', advice);
      expectRefusal(
        () => first((op) => op.around(passThrough, noop, { around: [make()] })).call(),
        'INVALID_STEP',
        advice,
      );
      expectRefusal(() => first(noop).call({}, { around: make() }), 'INVALID_CALL', advice);
      expectRefusal(
        () => first((op) => op.around(make(), () => op.failure(noop))).call(),
        'INVALID_STEP',
        'sequence()',
      );
      expectRefusal(
        () => grouped((ctx, next) => make()(ctx, () => next()), [log('never')]).call(),
        'INVALID_STEP',
        advice,
      );
      expect((await rejectionOf(grouped(make, [log('never')]).callAsync())).message).to.include('() missing');
      expect(events).to.deep.equal([]);
    });
  }

  it('refuses a member after the "else", also one that a subclass adds, and a bad concurrency', async () => {
    const Sub = class extends grouped(oneOf(), [log('else')]) {}.step(log('late'), { if: noop, after: 'else' });
    expectFault(await rejectionOf(Sub.callAsync()), 'INVALID_STEP', 'step "late"', 'no "if"');
    expectRefusal(() => parallel({ concurrency: 0 }), 'INVALID_CALL', 'a whole number from 1');
  });
});
