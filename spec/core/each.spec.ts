import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { configure, err, ok, operable, retry, timeout } from 'operable';
import {
  captureConsoleErrors,
  collectReports,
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
  ticks,
} from '../support/helpers.js';

describe('each', () => {
  const { events, log } = recorder();
  beforeEach(() => (events.length = 0));

  /** An item waits `turns` turns of the event loop, and then calls `does`. */
  const Item = define((op) => {
    const finish = ({ params: { id, does = () => ok(id) } }) => (events.push(`end ${id}`), does());
    op.step(
      (ctx) => (
        events.push(`start ${ctx.params.id}`),
        ctx.params.turns ? ticks(ctx.params.turns).then(() => finish(ctx)) : finish(ctx)
      ),
      { name: 'work', rollback: ({ params }) => void events.push(`undo ${params.id}`) },
    );
  });
  const over = (items, options) => define((op) => op.step(Item, { each: () => items, ...options }));
  const only = (verb) =>
    events
      .filter((event) => event.startsWith(verb))
      .map((event) => event.split(' ')[1])
      .join('');

  it('gives the results in list order, and undoes in reverse list order, whichever finished first', async () => {
    const items = [
      { id: 'a', turns: 5 },
      { id: 'b', turns: 1 },
      { id: 'c', turns: 1 },
    ];
    expect((await over(items, { concurrency: 2 }).callAsync()).result).to.deep.equal(['a', 'b', 'c']);
    expect(events.splice(0)).to.deep.equal(['start a', 'start b', 'end b', 'start c', 'end c', 'end a']);
    await over(items, { concurrency: Infinity }).step(failing()).callAsync();
    expect([only('end'), only('undo')]).to.deep.equal(['bca', 'cba']);
  });

  it('runs one at a time by default, and in order under call()', async () => {
    await over([{ id: 'a', turns: 2 }, { id: 'b' }]).callAsync();
    over([{ id: 'c' }, { id: 'd' }], { concurrency: 9 }).call();
    expect(events).to.deep.equal([...'abcd'].flatMap((id) => [`start ${id}`, `end ${id}`]));
  });

  it('takes any iterable, from a method that is async or a generator', async () => {
    class Op extends operable() {
      async set() {
        return new Set([{ id: 'a' }]);
      }
      *generate(ctx) {
        yield { id: ctx.result[0] + 'b' };
      }
    }
    expect((await Op.step(Item, { each: 'set' }).step(Item, { each: 'generate' }).callAsync()).result).to.deep.equal([
      'ab',
    ]);
    expect(over([]).call().result).to.deep.equal([]);
  });

  it('hands the children to output, and leaves the result alone', () => {
    const output = (children, ctx) =>
      void ctx.set(
        'ids',
        children.map((child) => child.result),
      );
    const ctx = over([{ id: 'a' }, { id: 'b' }], { output }).call();
    expect([ctx.result, ctx.state, ctx.lastStep]).to.deep.equal([{}, { ids: ['a', 'b'] }, 'work']);
  });

  it('starts no more after a failure, lets the running end, and adopts the first in list order', async () => {
    const items = [
      { id: 'a', turns: 3, does: () => err('slow') },
      { id: 'b', turns: 2 },
      { id: 'c', turns: 1, does: () => err('quick') },
      { id: 'd' },
    ];
    const ctx = await over(items, { concurrency: 3, output: log('never') })
      .failure(log('failure step'))
      .callAsync();
    expect([ctx.result, ctx.failedStep]).to.deep.equal(['slow', 'work']);
    expect(events.slice(3)).to.deep.equal(['end c', 'end b', 'end a', 'undo b', 'failure step']);
  });

  it('starts none while a failed item still undoes itself or runs its failure steps, unless that one recovers', async () => {
    const startedWith = async (first, recover) => {
      const Child = define((op) =>
        op
          .step((ctx) => tick(events.push(ctx.params.id)), { rollback: () => ticks(9) })
          .step((ctx) => (ctx.params.id === 1 ? first(ctx) : ticks(2)))
          .failure(() => ticks(9).then(recover)),
      );
      const each = () => [1, 2, 3, 4].map((id) => ({ id }));
      await define((op) => op.step(Child, { each, concurrency: 2 }))
        .callAsync()
        .catch(noop);
      return events.splice(0).join('');
    };
    expect([
      await startedWith(failing()),
      await startedWith(throwing('boom')),
      await startedWith(failing(), ok),
    ]).to.deep.equal(['12', '12', '1234']);
  });

  it('sees an abort during the listing, though the list is empty', () => {
    const controller = new AbortController();
    const Op = define((op) => op.step(Item, { each: () => controller.abort('stop') ?? [] }));
    expect(thrownBy(() => Op.call({}, { signal: controller.signal }))).to.equal('stop');
  });

  it('throws the first exception in list order, before any failure, and logs the others', async () => {
    const items = [() => err(), throwing('first'), throwing('second')].map((does, id) => ({ id, turns: 3 - id, does }));
    const Op = over(items, { concurrency: 3 });
    const logged = await captureConsoleErrors(async () => expect(await rejectionOf(Op.callAsync())).to.equal('first'));
    expect(logged).to.deep.equal([['second']]);
    configure({ strict: false });
    expect(
      await captureConsoleErrors(async () => expect((await Op.callAsync()).result).to.equal('first')),
    ).to.deep.equal(logged);
    const reported = collectReports();
    expect([await captureConsoleErrors(() => Op.callAsync()), reported]).to.deep.equal([[], ['second', 'first']]);
  });

  it('puts failed rollbacks before an exception that could be caught, and joins them', async () => {
    collectReports();
    const Child = define((op) =>
      op.step(tick, { rollback: ({ params }) => params.stuck && throwing(params.stuck)() }).step(throwing('boom')),
    );
    const each = () => [{}, { stuck: 'one' }, { stuck: 'two' }];
    const error = await rejectionOf(define((op) => op.step(Child, { each, concurrency: 3, catch: ok })).callAsync());
    expectFault(error, 'ROLLBACK_FAILED');
    expect(error.errors).to.deep.equal(['one', 'two']);
  });

  it('with keepGoing, runs the rest after a failure but not after an exception, strict or not', () => {
    const output = (children) => ok(children.map((child) => child.status));
    const around = (does) => over([{ id: 'a' }, { id: 'b', does }, { id: 'c' }], { keepGoing: true, output });
    expect(around(err).call().result).to.deep.equal(['success', 'failure', 'success']);
    expect([only('start'), only('undo')]).to.deep.equal(['abc', '']);
    events.length = 0;
    configure({ strict: false });
    expect(around(throwing('boom')).call().toJSON()).to.include({ status: 'error', result: 'boom' });
    expect([only('start'), only('undo')]).to.deep.equal(['ab', 'a']);
  });

  it('starts nothing if the list fails the context, and recovers nothing as a failure step', () => {
    expect(define((op) => op.step(Item, { each: failing('no') })).call().result).to.equal('no');
    const ctx = define((op) => op.step(failing('no')).failure(Item, { each: () => [{ id: 'a' }] })).call();
    expect([ctx.status, ctx.result, only('start')]).to.deep.equal(['failure', 'no', 'a']);
  });

  it('runs and undoes 100,000 items without growing the stack, or leaving listeners on the signal', async () => {
    let count = 0;
    const each = () => Array.from({ length: 100_000 }, () => ({}));
    const many = (step, options) =>
      define((op) =>
        op
          .step(
            define((child) => child.step(step, { rollback: () => count-- })),
            { each, ...options },
          )
          .step((ctx) => ctx.fail(count)),
      );
    expect(many(() => count++).call().result).to.equal(100_000);
    expect((await many(async () => count++, { concurrency: 1000 }).callAsync()).result).to.equal(100_000);
    expect(count).to.equal(0);

    const { signal } = new AbortController();
    const listening = () => ok(getEventListeners(signal, 'abort').length);
    const Timed = define((op) =>
      op.step(() => tick().then(listening), { around: [retry({ attempts: 2 }), timeout(60_000)] }),
    );
    const Op = define((op) => op.step(Timed, { each: () => Array(50).fill({}), concurrency: 50 }));
    expect([new Set((await Op.callAsync({}, { signal })).result), listening().value]).to.deep.equal([new Set([1]), 0]);
  });

  it('refuses bad use, and says what to do', () => {
    const each = () => [];
    for (const [options, phrase] of [
      [{ each: [] }, 'a function or a method name'],
      [{ each, input: noop }, 'leave "input" out'],
      [{ each, keepGoing: true }, 'needs "output"'],
      [{ concurrency: 2 }, 'need "each"'],
      ...[0, -1, 1.5, NaN, '2'].map((concurrency) => [{ each, concurrency }, 'a whole number from 1']),
    ]) {
      expectRefusal(() => define((op) => op.step(Item, options)), 'INVALID_STEP', phrase);
    }
    expectRefusal(() => define((op) => op.step(noop, { each })).call(), 'INVALID_STEP', 'operable().step(fn)');
    expectRefusal(() => define((op) => op.step(Item, { each: async () => [] })).call(), 'ASYNC_STEP');
    for (const list of [undefined, 3, 'ab', { length: 1 }])
      expectRefusal(() => over(list).call(), 'INVALID_CALL', 'an iterable');
    expectRefusal(() => over([{ id: 'a' }, 'b']).call(), 'INVALID_CALL', 'such as { id }');
    expectRefusal(() => over((async function* () {})()).call(), 'INVALID_CALL', 'Gather it first');
    const Stubbed = Object.assign(
      define((op) => op.step('child', { each })),
      { child: Item },
    );
    Stubbed.call();
    expectRefusal(() => Object.assign(Stubbed, { child: noop }).call(), 'INVALID_STEP', 'nested operation');
    expect(events).to.deep.equal([]);
  });
});
