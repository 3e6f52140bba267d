import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { configure, Context, retry } from 'operable';
import {
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  recorder,
  rejectionOf,
  throwing,
  thrownBy,
  tick,
} from '../support/helpers.js';

describe('retry', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));
  const boom = new Error('boom');
  const flaky = (times, fault = throwing(boom)) =>
    log('try', (ctx) => (times-- > 0 ? fault(ctx) : ctx.succeed('done')));
  const retried = (options, step) =>
    define((op) => op.around(retry(options), () => op.step(...undoable('a')).step(step)));

  it('undoes each attempt that throws, and counts the first', () => {
    expect(retried({ attempts: 2 }, flaky(1)).call().result).to.equal('done');
    expect(events.splice(0)).to.deep.equal(['a', 'try', 'undo a', 'a', 'try']);
    expect(thrownBy(() => retried({ attempts: 2 }, flaky(2)).call())).to.equal(boom);
    expect(events).to.deep.equal(['a', 'try', 'undo a', 'a', 'try', 'undo a']);
  });

  it('retries exceptions when not strict too', () => {
    configure({ strict: false });
    expect(retried({ attempts: Infinity }, flaky(5)).call().result).to.equal('done');
    expect(retried({ attempts: 3 }, flaky(3)).call().toJSON()).to.include({ status: 'error', failedStep: 'try' });
  });

  it('leaves a failure alone, unless `when` says otherwise', async () => {
    const when = async (reason, ctx) => reason === 'busy' && ctx.isFailure;
    expect(retried({ attempts: 3 }, flaky(1, failing('busy'))).call().result).to.equal('busy');
    expect((await retried({ attempts: 3, when }, flaky(2, failing('busy'))).callAsync()).result).to.equal('done');
    expect(await rejectionOf(retried({ attempts: 3, when }, flaky(1)).callAsync())).to.equal(boom);
  });

  it('does not repeat a failure step for the error that was already there', () => {
    configure({ strict: false });
    define((op) => op.step(throwing(boom)).failure(log('notify'), { around: retry({ attempts: 3 }) })).call();
    expect(events).to.deep.equal(['notify']);
  });

  it('never retries misuse', () => {
    const Op = retried(
      { attempts: 3, when: log('asked', () => true) },
      define((op) => op.flow(noop)),
    );
    expectRefusal(() => Op.call(), 'INVALID_OUTCOME');
    expect(events).to.deep.equal(['a', 'undo a']);
  });

  it('undoes before it waits, and asks for the delay of each attempt', async () => {
    const { signal } = new AbortController();
    const delay = (attempt) => (setTimeout(log(`waiting ${attempt}`), 0), 5);
    await retried({ attempts: 3, delay }, flaky(2)).callAsync({}, { signal });
    expect(events.join()).to.equal('a,try,undo a,waiting 1,a,try,undo a,waiting 2,a,try');
    expect(getEventListeners(signal, 'abort')).to.deep.equal([]);
  });

  it('needs callAsync to wait, and keeps the error that it met', () => {
    const error = thrownBy(() => retried({ attempts: 2, delay: 1 }, flaky(1)).call());
    expectFault(error, 'ASYNC_STEP');
    expect(error.cause).to.equal(boom);
  });

  it('stops waiting when the signal aborts', async () => {
    const controller = new AbortController();
    const promise = retried({ attempts: 2, delay: 3_600_000 }, flaky(1)).callAsync({}, { signal: controller.signal });
    await tick();
    controller.abort('stop');
    expect([await rejectionOf(promise), events]).to.deep.equal(['stop', ['a', 'try', 'undo a']]);
  });

  it('lets a timeout end attempts that never wait', async () => {
    const running = retried({ attempts: Infinity }, throwing(boom)).callAsync({}, { signal: AbortSignal.timeout(5) });
    expect((await rejectionOf(running)).name).to.equal('TimeoutError');
  });

  it('wraps a whole call', () => {
    expect(define((op) => op.step(flaky(1))).call(new Context(), { around: retry({ attempts: 2 }) }).result).to.equal(
      'done',
    );
  });

  it('refuses bad options', () => {
    for (const options of [
      undefined,
      {},
      { attempts: 0 },
      { attempts: 1.5 },
      { attempts: 2, delay: -1 },
      { attempts: 2, delay: 2 ** 31 },
      { attempts: 2, wait: 1 },
    ]) {
      expectRefusal(() => retry(options), 'INVALID_CALL', 'retry()');
    }
    expectRefusal(() => retried({ attempts: 2, delay: noop }, flaky(1)).call(), 'INVALID_CALL', '"delay"');
  });
});
