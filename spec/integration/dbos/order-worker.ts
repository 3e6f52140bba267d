// A worker of the operation in order.ts. Its outside service keeps one entry for each idempotency key.
import { setTimeout as sleep } from 'node:timers/promises';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { durable, stepKey, takeOver, watchWorkers } from 'operable/dbos';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { noop, SILENT, until } from '../../support/helpers.js';
import { defineOrder } from './order.js';

const { url, executorID, variant = {} } = JSON.parse(process.argv[2]);
const service = new Pool({ connectionString: url, max: 4 }).on('error', noop);
const db = fromPg(new Pool({ connectionString: url, max: variant.poolSize ?? 10 }).on('error', noop));
const [points, stops, waiting] = [{}, {}, new Set()];

/** A run waits at the point of a given number or name. With `isWhole`, its other branches wait at their next point. */
async function pass(point) {
  const id = DBOS.workflowID;
  const index = (points[id] ??= []).push(point) - 1;
  const { at, isWhole } = stops[id] ?? stops.all ?? {};
  if (at !== index && at !== point && !(isWhole && waiting.has(id))) return;
  waiting.add(id);
  await new Promise(noop);
}

const runStep = DBOS.runStep.bind(DBOS);
DBOS.runStep = async (work, config) => {
  const made = () => work().finally(() => pass(`made ${config.name}`));
  return runStep(made, config).then((output) => pass(`stored ${config.name}`).then(() => output));
};

async function effect(name) {
  // So that branches settle in one order here, and in another on the next worker.
  await sleep(/[13]|charge/.test(name) === Boolean(variant.isReversed) ? 0 : 15);
  const entry = [stepKey(), DBOS.workflowID, name];
  await until(
    () => service.query('INSERT INTO ledger VALUES ($1, $2, $3) ON CONFLICT DO NOTHING', entry).catch(noop),
    60,
  );
  await pass(`did ${name}`);
}

const answer = (ending) =>
  ending === 'cancelled'
    ? order.cancel(DBOS.workflowID)
    : order.send(DBOS.workflowID, 'approval', { by: 'ada', at: new Date(0) });
const Order = defineOrder(db, effect, answer);
if (variant.isChanged) Order.step(noop, { name: 'audit', before: 'ask' });
const order = durable(Order);

const commands = {
  call: (id, ending) =>
    order.callAsync({ order: id, ending }, { id }).then(
      ({ status, result, state }) => ({ status, result, state: { ...state } }),
      ({ code, message }) => (code === 'CANCELLED' ? { code } : { code, message }),
    ),
  enqueue: async (id, ending) => (await order.enqueue({ order: id, ending }, { id, queue: 'orders' })).id,
  stopAt: (given) => void Object.assign(stops, given),
  seen: () => ({ points, waiting: waiting.size }),
  takeOver,
};

process.on('message', async ({ request, command, args }) =>
  process.send({ request, answer: await commands[command](...args) }),
);
process.on('disconnect', () => process.exit());

async function main() {
  DBOS.setConfig({ name: 'spec', systemDatabaseUrl: url, executorID, applicationVersion: 'one', logger: SILENT });
  await DBOS.launch();
  await DBOS.registerQueue('orders', { workerConcurrency: variant.concurrency ?? 8, minPollingIntervalMs: 50 });
  if (variant.watches) watchWorkers(variant.watches);
  process.send('ready');
}

void main();
