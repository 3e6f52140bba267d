import { expect } from 'chai';
import { Context, formatTrace, operable, OperableError, stepsOf } from 'operable';
import { VERSION } from '../../lib/copies.js';
import { version } from '../../package.json';
import { loadCopy } from '../support/copies.js';
import {
  collectReports,
  define,
  expectRefusal,
  failing,
  noop,
  recorder,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('two copies of the package', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const copy = loadCopy(['operable']);

  it('are really two, and know their version', () => {
    expect([copy.operable === operable, copy.Context === Context, VERSION]).to.deep.equal([false, false, version]);
  });

  it("nest, call and undo each other's operations, with their groups and traces", async () => {
    const Theirs = copy.operable().step(...undoable('theirs', tick));
    Theirs.step(() => copy.ok({ seen: true }), { around: copy.retry({ attempts: 2 }), name: 'wrapped' });
    const Op = define((op) =>
      op
        .step(Theirs)
        .step(new Theirs(), { input: noop })
        .step((ctx) => Theirs.callAsync(ctx))
        .step(() => copy.err('no')),
    );
    const ctx = await Op.callAsync({}, { trace: true });
    expect([ctx.result, ctx.state.seen, events]).to.deep.equal([
      'no',
      true,
      [...Array(3).fill('theirs'), ...Array(3).fill('undo theirs')],
    ]);
    expect(formatTrace(ctx).match(/✓ wrapped/g)).to.have.length(3);
    expect(stepsOf(Op)[0].steps).to.have.length(2);
  });

  it("chain each other's contexts, and recognise them", () => {
    const theirs = copy.operable().step(failing('no')).call();
    expect(define((op) => op.failure((ctx) => ctx.succeed('recovered'))).call(theirs).result).to.equal('recovered');
    expect([
      theirs instanceof Context,
      {} instanceof Context,
      theirs instanceof class extends Context {},
    ]).to.deep.equal([true, false, false]);
  });

  it("treat each other's errors as their own, and share the settings", () => {
    const [boom, reported] = [new Error('boom'), collectReports()];
    const Misused = copy.operable().flow(noop);
    const Lenient = Object.assign(
      define((op) => op.step(() => Misused.call())),
      { strict: false },
    );
    expectRefusal(() => Lenient.call(), 'INVALID_OUTCOME');
    expect(reported.splice(0)[0])
      .to.be.instanceOf(OperableError)
      .and.not.instanceOf(class extends OperableError {});
    const Throws = copy.operable().step(throwing(boom));
    expect([thrownBy(() => define((op) => op.step(() => Throws.call())).call()), reported]).to.deep.equal([
      boom,
      [boom],
    ]);
  });

  it('name the cause if their versions differ, and still see a failure', () => {
    const other = loadCopy(['operable'], '99.0.0');
    const Theirs = other.operable().step(log('theirs', failing('no')));
    const cause = 'another version of Operable';
    expectRefusal(() => define((op) => op.step(Theirs)).call(), 'INVALID_STEP', cause);
    expectRefusal(() => define((op) => op.step(new Theirs())), 'INVALID_STEP', cause);
    expectRefusal(() => define((op) => op.step((ctx) => Theirs.call(ctx))).call(), 'INVALID_CALL', cause);
    expectRefusal(
      () => define((op) => op.step(noop, { around: other.retry({ attempts: 2 }) })).call(),
      'INVALID_CALL',
      cause,
    );
    expect(events).to.deep.equal([]);
    expect(
      define((op) => op.step(() => Theirs.call()))
        .call()
        .toJSON(),
    ).to.include({ result: 'no', failedStep: 'theirs' });
  });
});
