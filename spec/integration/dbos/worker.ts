// A worker process that the specs drive by messages. A run passes named points, and can be made to wait at one.
import { DBOS } from '@dbos-inc/dbos-sdk';
import { configure } from 'operable';
import { durable, takeOver } from 'operable/dbos';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { noop, SILENT } from '../../support/helpers.js';
import { defineCheckout } from './checkout.js';

const { url, executorID, variant } = JSON.parse(process.argv[2]);
const world = new Pool({ connectionString: url });
const db = fromPg(new Pool({ connectionString: url, max: 60 }));
const [points, stops, refusals] = [{}, {}, []];
let release;
const released = new Promise((resolve) => (release = resolve));
let waiting = 0;

async function pass(point) {
  const id = DBOS.workflowID;
  const index = (points[id] ??= []).push(point) - 1;
  if (stops[id] !== index && stops[id] !== point) return;
  delete stops[id];
  waiting++;
  await released;
}

const runStep = DBOS.runStep.bind(DBOS);
DBOS.runStep = async (work, config) => {
  const made = () => work().finally(() => pass(`made ${config.name}`));
  return runStep(made, config).then((output) => pass(`stored ${config.name}`).then(() => output));
};

async function effect(name) {
  await pass(`before ${name}`);
  await world.query('INSERT INTO effects (run, name, worker) VALUES ($1, $2, $3)', [DBOS.workflowID, name, executorID]);
  await pass(`did ${name}`);
}

/** Stands in for an earlier release: it stores the given checkpoints as they are, and stops. */
async function writeCheckpoints() {
  for (const { name, output } of stops[DBOS.workflowID]) await runStep(async () => output, { name });
  waiting++;
  await released;
}

const Checkout = defineCheckout(db, effect);
if (variant === 'changed') Checkout.step(noop, { before: 'charge' });
const checkout =
  variant === 'writer' ? DBOS.registerWorkflow(writeCheckpoints, { name: 'Checkout' }) : durable(Checkout);
configure({ errorHandlers: [(error) => error?.code === 'OPERATION_CHANGED' && refusals.push(error.message)] });

const describe = (running) =>
  running.then(
    (ctx) => ({ ...ctx.toJSON(), lastStep: ctx.lastStep, state: { ...ctx.state } }),
    ({ name, message, code }) => ({ thrown: { name, message, code } }),
  );

const commands = {
  call: (id, ending) => describe(checkout.callAsync({ order: id, ending }, { id })),
  enqueue: async (id, ending) => (await checkout.enqueue({ order: id, ending }, { id, queue: 'checkouts' })).id,
  write: async (id, input) => void (await DBOS.startWorkflow(checkout, { workflowID: id })(input)),
  stopAt: (given) => void Object.assign(stops, given),
  seen: () => ({ points, waiting, refusals }),
  release: () => release(),
  takeOver,
};

process.on('message', async ({ request, command, args }) =>
  process.send({ request, answer: await commands[command](...args) }),
);
process.on('disconnect', () => process.exit());

DBOS.setConfig({ name: 'spec', systemDatabaseUrl: url, executorID, applicationVersion: 'one', logger: SILENT });
DBOS.launch()
  .then(() => DBOS.registerQueue('checkouts', { workerConcurrency: 12, minPollingIntervalMs: 50 }))
  .then(() => process.send('ready'));
