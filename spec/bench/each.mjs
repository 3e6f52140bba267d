// `each` beside other ways to map over a list. Every item is one async function.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { median, row } from './report.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 7);
const require = createRequire(import.meta.url);
const work = async ({ id }) => id * 2;

const CONTENDERS = {
  'hand-written': (concurrency) => async (items) => {
    const results = [];
    let next = 0;
    const lane = async () => {
      for (let index = next++; index < items.length; index = next++) results[index] = await work(items[index]);
    };
    await Promise.all(Array.from({ length: concurrency }, lane));
    return results;
  },
  Operable(concurrency) {
    const { operable } = require('../../dist/cjs/index.js');
    const Item = operable().step(async (ctx) => void ctx.succeed(ctx.params.id * 2));
    const All = operable().step(Item, { each: (ctx) => ctx.params.items, concurrency });
    return async (items) => (await All.callAsync({ items })).result;
  },
  async 'p-map'(concurrency) {
    const { default: pMap } = await import('p-map');
    return (items) => pMap(items, work, { concurrency });
  },
  Effect(concurrency) {
    const { Effect } = require('effect');
    return (items) =>
      Effect.runPromise(Effect.forEach(items, (item) => Effect.promise(() => work(item)), { concurrency }));
  },
};

async function measure(name, count, concurrency) {
  const map = await CONTENDERS[name](concurrency);
  const items = Array.from({ length: count }, (_, id) => ({ id }));
  assert.deepEqual(await map(items), await Promise.all(items.map(work)));
  const times = [];
  for (let done = 0; done < 1_500_000; done += count) {
    const start = performance.now();
    await map(items);
    times.push(((performance.now() - start) * 1e6) / count);
  }
  return median(times.slice(times.length >> 1));
}

if (process.argv[2]) {
  console.log(await measure(...JSON.parse(process.argv[2])));
} else {
  const names = Object.keys(CONTENDERS);
  const inProcess = (...args) => Number(execFileSync(process.execPath, [import.meta.filename, JSON.stringify(args)]));
  console.log(`\nMedian of ${ROUNDS} processes, in ns an item.\n`);
  console.log(`${row('Items', 'At once', ...names)}\n${row(...Array(names.length + 2).fill('---:'))}`);
  for (const count of [100, 10_000, 100_000]) {
    for (const concurrency of [1, 16]) {
      const rounds = Array.from({ length: ROUNDS }, () => names.map((name) => inProcess(name, count, concurrency)));
      console.log(
        row(count, concurrency, ...names.map((_, at) => median(rounds.map((times) => times[at])).toFixed(0))),
      );
    }
  }
}
