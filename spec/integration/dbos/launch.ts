import { DBOS } from '@dbos-inc/dbos-sdk';
import { expect } from 'chai';
import { durable } from 'operable/dbos';
import { SILENT } from '../../support/helpers.js';
import { connectTo } from '../server.js';

let count = 0;

export function launch(url, config = {}) {
  DBOS.setConfig({ name: 'spec', systemDatabaseUrl: url, applicationVersion: 'one', logger: SILENT, ...config });
  return DBOS.launch();
}

/** Launches DBOS in this process with the given operations, for the length of `use`. */
export async function withDurable(url, operations, use, config = {}) {
  const durables = operations.map((operation) => durable(operation, { name: `operation ${++count}` }));
  await launch(url, config);
  try {
    await DBOS.registerQueue('quick', { minPollingIntervalMs: 20 });
    await use(...durables);
  } finally {
    await DBOS.shutdown({ deregister: true });
  }
}

/** Runs a copy of a run that has its first `kept` checkpoints (all by default), as after a crash. */
export async function resume(operation, id, kept) {
  kept ??= (await DBOS.listWorkflowSteps(id)).length;
  const copy = await DBOS.forkWorkflow(id, kept, { queueName: 'quick' });
  await copy.getResult({ pollingIntervalMs: 20 }).catch(() => {});
  return operation.callAsync({}, { id: copy.workflowID });
}

/**
 * Takes all but its first `kept` checkpoints from a run that has ended, and has it go on, as after a crash.
 * Unlike a fork, it keeps its id and its messages.
 */
export async function crashAndResume(url, operation, id, kept, params = {}) {
  const client = await connectTo(url);
  await client.query('DELETE FROM dbos.operation_outputs WHERE workflow_uuid = $1 AND function_id >= $2', [id, kept]);
  await client.query(
    "UPDATE dbos.workflow_status SET status = 'ENQUEUED', queue_name = 'quick' WHERE workflow_uuid = $1",
    [id],
  );
  await client.end();
  await DBOS.retrieveWorkflow(id)
    .getResult({ pollingIntervalMs: 10 })
    .catch(() => {});
  return operation.callAsync(params, { id });
}

/** Runs an operation, checks that a replay of it ends the same way, and gives that ending. */
export async function runAndReplay(operation, params = {}) {
  const id = `run ${++count}`;
  const describe = (running) =>
    running.then(
      (ctx) => ({ ...ctx.toJSON(), state: { ...ctx.state } }),
      (error) => ({ error, message: error?.message, code: error?.code }),
    );
  const [ending, replayed] = [
    await describe(operation.callAsync(params, { id })),
    await describe(resume(operation, id)),
  ];
  expect({ ...replayed, error: String(replayed.error) }).to.deep.equal({ ...ending, error: String(ending.error) });
  return ending;
}
