// Five steps as a durable operation, beside the same five on bare DBOS, on one PostgreSQL server.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { ok, operable } from 'operable';
import { durable } from 'operable/dbos';
import { startPostgres } from '../../examples/support/postgres.js';
import { median, row } from './report.mjs';

const [ROUNDS, RUNS, AT_ONCE] = [9, 400, 20];
const STEPS = [1, 2, 3, 4, 5];

const bare = DBOS.registerWorkflow(
  async ({ seed }) => {
    for (const step of STEPS) seed = await DBOS.runStep(async () => seed + step, { name: `step ${step}` });
    return seed;
  },
  { name: 'bare' },
);

class Sum extends operable() {}
for (const step of STEPS) Sum.step((ctx) => void (ctx.state.sum = (ctx.state.sum ?? ctx.params.seed) + step));
const sum = durable(Sum);

const load = (ctx) => void (ctx.state.rows = Array.from({ length: 20_000 }, (_, id) => ({ id, text: 'x'.repeat(30) })));
const large = durable(operable().step(load).step(Sum), { name: 'large' });

const Item = operable().step(({ params }) => ok(params.n * 2));
const lines = ({ params }) => Array.from({ length: params.count }, (_, n) => ({ n }));
const loop = durable(operable().step(Item, { each: lines, concurrency: 8 }), { name: 'loop' });

const CONTENDERS = {
  'bare DBOS': async (seed, id) => (await DBOS.startWorkflow(bare, { workflowID: id })({ seed })).getResult(),
  Operable: async (seed, id) => (await sum.callAsync({ seed }, { id })).state.sum,
};

async function runsPerSecond(run) {
  const start = performance.now();
  let begun = 0;
  const lane = async () => {
    for (let seed = begun++; seed < RUNS; seed = begun++) assert.equal(await run(seed, randomUUID()), seed + 15);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
  return (RUNS * 1000) / (performance.now() - start);
}

async function main() {
  const postgres = await startPostgres();
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl: postgres.url(), logLevel: 'error' });
  await DBOS.launch();

  const rounds = [];
  // The first round warms up, and is dropped.
  for (let round = 0; round <= ROUNDS; round++)
    rounds.push([await runsPerSecond(CONTENDERS['bare DBOS']), await runsPerSecond(CONTENDERS.Operable)]);
  const medianOf = (figure) => median(rounds.slice(1).map(figure));
  console.log(`${row('Bare DBOS, runs a second', 'Operable', 'Ratio')}\n${row('---:', '---:', '---:')}`);
  console.log(
    row(
      medianOf(([theirs]) => theirs).toFixed(0),
      medianOf(([, ours]) => ours).toFixed(0),
      medianOf(([theirs, ours]) => ours / theirs).toFixed(2),
    ),
  );

  const start = performance.now();
  await large.callAsync({ seed: 0 }, { id: 'large' });
  const sizes = (await DBOS.listWorkflowSteps('large')).map(({ output }) => Buffer.byteLength(output));
  console.log(`\nBytes in each checkpoint, when the first step loads a large state: ${sizes.join(', ')}`);
  console.log(`That run took ${(performance.now() - start).toFixed(0)} ms.`);

  console.log(`\n${row('Items of each', 'Checkpoints', 'Bytes', 'Seconds')}\n${row('---:', '---:', '---:', '---:')}`);
  for (const count of [250, 500, 1000]) {
    const seconds = [];
    for (let round = 0; round < 5; round++) {
      const begun = performance.now();
      assert.equal((await loop.callAsync({ count }, { id: `${count} ${round}` })).result.length, count);
      seconds.push((performance.now() - begun) / 1000);
    }
    const outputs = (await DBOS.listWorkflowSteps(`${count} 0`)).map(({ output }) => output);
    console.log(row(count, outputs.length, Buffer.byteLength(outputs.join('')), median(seconds).toFixed(1)));
  }

  await DBOS.shutdown();
  await postgres.stop();
}

void main();
