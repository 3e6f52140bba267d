import { DBOS } from '@dbos-inc/dbos-sdk';
import { fault } from '../errors.js';

/**
 * Hands the unfinished DBOS workflows of a worker that is gone to the living ones, each on its own queue.
 * If that worker is in fact alive, it stops each run at its next checkpoint, and undoes nothing.
 * @param workerId The `executorID` in that worker's DBOS configuration.
 * @returns The ids of the runs.
 */
export async function takeOver(workerId: string): Promise<string[]> {
  // DBOS reads a missing filter as "every worker".
  if (typeof workerId !== 'string' || workerId === '') {
    throw fault('INVALID_CALL', { operation: 'takeOver()' }, 'it takes the executorID of a worker.');
  }
  const runs = await DBOS.listWorkflows({
    status: 'PENDING',
    executorId: workerId,
    loadInput: false,
    loadOutput: false,
  });
  for (const queueName of new Set(runs.map((run) => run.queueName))) {
    const ids = runs.filter((run) => run.queueName === queueName).map((run) => run.workflowID);
    await DBOS.resumeWorkflows(ids, { queueName });
  }
  return runs.map((run) => run.workflowID);
}
