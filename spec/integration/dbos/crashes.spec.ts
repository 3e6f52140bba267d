import { expect } from 'chai';
import { until } from '../../support/helpers.js';
import { ENDINGS } from './checkout.js';
import { useCluster } from './cluster.js';
import fixture from './fixtures/format-1.json';

const ORDER_ROWS = ['invoice', 'order'];
const UNTIL_SHIPPED = ['price', 'input', 'hold', 'isPayable', 'charge', 'order', 'invoice', 'ship'];
const EFFECTS = {
  succeeds: [...UNTIL_SHIPPED, 'confirm'],
  recovers: [...UNTIL_SHIPPED, 'byPost', 'confirm'],
  'is undone': [...UNTIL_SHIPPED, 'byPost', 'unorder', 'refund', 'release'],
  throws: [...UNTIL_SHIPPED, 'ship', 'unorder', 'refund', 'release'],
};
const STATE = {
  total: 100n,
  lines: new Map([
    [1, undefined],
    [2, 'charged'],
  ]),
  held: new Set(['book']),
};
const RESULTS = {
  succeeds: {
    status: 'success',
    result: 'shipped',
    tags: ['van'],
    failedStep: undefined,
    lastStep: 'confirm',
    state: STATE,
  },
  recovers: { status: 'success', result: 'posted', tags: [], failedStep: undefined, lastStep: 'confirm', state: STATE },
  'is undone': {
    status: 'failure',
    result: 'no van',
    tags: ['shipping'],
    failedStep: 'ship',
    lastStep: 'byPost',
    state: { ...STATE, at: new Date(0) },
  },
  throws: { thrown: { name: 'RangeError', message: 'no van', code: 'VAN' } },
};

const effectsIn = (points) => points.filter((point) => point.startsWith('did ')).map((point) => point.slice(4));

describe('a durable checkout, on real workers', function () {
  this.timeout(180_000);
  const { startWorker, effectsOf, ordersOf, rows } = useCluster();

  it('ends as the unbroken run does, wherever the worker is killed, and repeats only what was interrupted', async () => {
    const first = await startWorker('a');
    for (const ending of ENDINGS) {
      expect(await first.ask('call', ending, ending)).to.deep.equal(RESULTS[ending]);
      expect(await effectsOf(ending)).to.deep.equal(EFFECTS[ending]);
    }

    // One run waits at each point that the unbroken runs passed, and one SIGKILL then meets them all.
    const { points } = await first.ask('seen');
    const runs = ENDINGS.flatMap((ending) =>
      points[ending].map((point, at) => ({ id: `${ending}, ${at}: ${point}`, ending, at })),
    );
    await first.ask('stopAt', Object.fromEntries(runs.map(({ id, at }) => [id, at])));
    for (const { id, ending } of runs) void first.ask('call', id, ending);
    await first.untilWaiting(runs.length);
    await first.kill();

    const second = await startWorker('a');
    await Promise.all(
      runs.map(async ({ id, ending, at }) => {
        const passed = points[ending].slice(0, at + 1);
        const safe = passed.findLastIndex(
          (point) => point.startsWith('stored ') || point.startsWith('made transaction'),
        );
        expect(await second.ask('call', id, ending), id).to.deep.equal(RESULTS[ending]);
        return { id, effects: [...effectsIn(passed), ...effectsIn(points[ending].slice(safe + 1))] };
      }),
    ).then(async (expected) => {
      for (const { id, effects } of expected)
        expect([await effectsOf(id), await ordersOf(id)], id).to.deep.equal([effects, ORDER_ROWS]);
    });
    expect(runs.length).to.be.above(150);
    expect(await rows('SELECT * FROM dbos.transaction_completion')).to.deep.equal([]);
  });

  it('shares 200 queued runs between two workers, and loses none when one dies for good', async () => {
    const [a, b] = [await startWorker('a'), await startWorker('b')];
    const ids = Array.from({ length: 200 }, (_, index) => `run ${index}`);
    const endingOf = (index) => ENDINGS[index % ENDINGS.length];
    const enqueue = (some) => Promise.all(some.map((id) => b.ask('enqueue', id, endingOf(ids.indexOf(id)))));
    await enqueue(ids.slice(0, 100));
    await until(async () => (await rows("SELECT DISTINCT worker FROM effects WHERE name = 'ship'")).length === 2, 60);
    // Both have done work. Now some runs of the first are made to wait in their transaction, where it dies.
    await a.ask('stopAt', Object.fromEntries(ids.slice(100).map((id) => [id, 'did order'])));
    await enqueue(ids.slice(100));
    await until(async () => (await a.ask('seen')).waiting > 0, 60);
    await a.kill();

    expect(await b.ask('takeOver', 'a')).not.to.deep.equal([]);
    const results = await Promise.all(ids.map((id, index) => b.ask('call', id, endingOf(index))));
    expect(results).to.deep.equal(ids.map((_, index) => RESULTS[endingOf(index)]));
    for (const id of ids) expect(await ordersOf(id), id).to.deep.equal(ORDER_ROWS);
  });

  it('stops a living worker that was taken over, which undoes nothing and commits nothing', async () => {
    const [a, b] = [await startWorker('a'), await startWorker('b')];
    const stops = {
      step: 'did charge',
      between: 'stored step charge',
      unbegun: 'stored condition charge',
      undoing: 'stored step byPost',
      open: 'did order',
    };
    const endingOf = (id) => (id === 'undoing' ? 'is undone' : 'succeeds');
    await a.ask('stopAt', stops);
    const calls = Object.keys(stops).map((id) => a.ask('call', id, endingOf(id)));
    await a.untilWaiting(calls.length);

    await b.ask('takeOver', 'a');
    // The successor of the run that is in its transaction must wait for that to end.
    await Promise.all(['step', 'between', 'unbegun', 'undoing'].map((id) => b.ask('call', id, endingOf(id))));
    await a.ask('release');
    expect(await Promise.all(calls)).to.deep.equal(Object.keys(stops).map((id) => RESULTS[endingOf(id)]));
    for (const id of Object.keys(stops)) expect(await ordersOf(id), id).to.deep.equal(ORDER_ROWS);
    const undone = await rows(
      "SELECT run, name FROM effects WHERE name IN ('unorder', 'refund', 'release') ORDER BY id",
    );
    expect(undone).to.deep.equal(['unorder', 'refund', 'release'].map((name) => ({ run: 'undoing', name })));
  });

  it('refuses a run whose steps have changed, and keeps it for the old code', async () => {
    const old = await startWorker('a');
    await old.ask('stopAt', { run: 'stored step charge' });
    void old.ask('call', 'run', 'succeeds');
    await old.untilWaiting(1);
    await old.kill();

    const changed = await startWorker('a', 'changed');
    await until(async () => (await changed.ask('seen')).refusals.length === 1);
    expect((await changed.ask('call', 'run', 'succeeds')).thrown).to.include({
      code: 'OPERATION_CHANGED',
      message: (await changed.ask('seen')).refusals[0],
    });
    await changed.kill();

    expect(await (await startWorker('a')).ask('call', 'run', 'succeeds')).to.deep.equal(RESULTS.succeeds);
    expect(await effectsOf('run')).to.deep.equal(EFFECTS.succeeds);
  });

  it('resumes stored runs of format 1 from each of their checkpoints', async () => {
    const runs = ENDINGS.flatMap((ending) => {
      const { input, checkpoints } = fixture[ending];
      return checkpoints.map((_, index) => ({
        id: `${ending} ${index}`,
        ending,
        input,
        stored: checkpoints.slice(0, index + 1),
        isWhole: index === checkpoints.length - 1,
      }));
    });
    const writer = await startWorker('a', 'writer');
    await writer.ask('stopAt', Object.fromEntries(runs.map(({ id, stored }) => [id, stored])));
    await Promise.all(runs.map(({ id, input }) => writer.ask('write', id, input)));
    await writer.untilWaiting(runs.length);
    await writer.kill();

    const worker = await startWorker('a');
    expect(await Promise.all(runs.map(({ id, ending }) => worker.ask('call', id, ending)))).to.deep.equal(
      runs.map(({ ending }) => RESULTS[ending]),
    );
    for (const { id } of runs.filter(({ isWhole }) => isWhole)) expect(await effectsOf(id)).to.deep.equal([]);
  });
});
