import { DBOS, DBOSWorkflowConflictError, Error as Errors } from '@dbos-inc/dbos-sdk';
import { checkedBindingOf } from '../definition/check.js';
import { clock } from '../engine/clock.js';
import { absorb, tellHandlers } from '../engine/exceptions.js';
import { Frame, type Run } from '../engine/frame.js';
import { runOperation } from '../engine/operation.js';
import { runBody } from '../engine/railway.js';
import { RunContext } from '../engine/run-context.js';
import { everywhere, type Seam, watched } from '../engine/seam.js';
import { drive, type Task } from '../engine/task.js';
import { fault, type Site } from '../errors.js';
import type { TransactionSeam } from '../sql/group.js';
import { outsideTransactions } from '../sql/scope.js';
import type { AnyOperation } from '../types/targets.js';
import { checkpointCall } from './call-checkpoint.js';
import { describeContext } from './changes.js';
import { decode, encodeException } from './codec.js';
import { EXCEPTION, fingerprintOf, FORMAT, type Input } from './format.js';
import { Journal } from './journal.js';
import { checkpointTransaction } from './transaction-checkpoint.js';

const HOLDS_OTHERS = ['operation', 'group', 'attempt'];

/** The ids of the runs that this process is doing. */
export const runningHere = new Set<string>();

export function fits({ format, fingerprint }: Input, operation: AnyOperation): boolean {
  return format === FORMAT && fingerprint === fingerprintOf(operation);
}

export function operationChanged(site: Site, id: string, options?: { cause: unknown }): Error {
  const message = `run ${JSON.stringify(id)} was begun by code with other steps. It is kept: finish it on a worker that has that code.`;
  return fault('OPERATION_CHANGED', site, message, options);
}

/** The body of the DBOS workflow: the engine, with a checkpoint around each call of user code. */
export async function runWorkflow(operation: AnyOperation, inputText: string): Promise<string> {
  const id = DBOS.workflowID as string;
  const input = JSON.parse(inputText) as Input;
  const binding = checkedBindingOf(operation, false);
  const { plan } = binding;
  if (!fits(input, operation)) throw leaveAsItIs(id, operationChanged(plan, id));

  const seams: Seam[] = [...(everywhere.seams ?? [])];
  const run: Run = { sync: false, signal: undefined, seams, parent: undefined };
  const journal = new Journal(id, run);
  seams.push(checkpoints(journal));
  runningHere.add(id);
  try {
    const frame = new Frame(binding, new RunContext(decode(input.params), plan), run, 1);
    const ctx = await outsideTransactions(() =>
      drive(watched('operation', frame, plan, runOperation(frame, undefined, storableRun(frame)))),
    );
    journal.throwIfStopped();
    return JSON.stringify(describeContext(ctx, plan));
  } catch (error) {
    const stored = { returned: encodeException(error, plan) };
    // If this fails too, the run is stopped, and that reason is thrown below.
    await journal.checkpoint(EXCEPTION, () => Promise.resolve(stored)).catch(() => undefined);
    const cause = run.stopped;
    if (cause instanceof Errors.DBOSUnexpectedStepError) throw leaveAsItIs(id, operationChanged(plan, id, { cause }));
    throw cause ?? (error instanceof Error ? error : new Error('The operation threw a value that is not an Error.'));
  } finally {
    runningHere.delete(id);
  }
}

/** A wrapper may store something after the last checkpoint. If that cannot be kept, the run must still be undone. */
function* storableRun(frame: Frame): Task {
  const { plan } = frame.binding;
  yield* runBody(frame, plan);
  try {
    describeContext(frame.ctx, plan);
  } catch (error) {
    absorb(frame, error, clock.now);
  }
}

/** DBOS records any other error as the end of the run. This one makes it wait for another worker's outcome. */
function leaveAsItIs(id: string, refusal: Error): Error {
  DBOS.logger.error(refusal.message);
  tellHandlers(refusal, new RunContext());
  return new DBOSWorkflowConflictError(id);
}

function checkpoints(journal: Journal): TransactionSeam {
  // A `call` that a wrapper makes cannot wait for a checkpoint. It is a part of that wrapper.
  const isUnrecorded = ({ run }: Frame): boolean => journal.isInCall || run.sync;
  return {
    around: (visit, proceed) =>
      isUnrecorded(visit.frame) || HOLDS_OTHERS.includes(visit.kind)
        ? proceed()
        : checkpointCall(journal, visit, proceed),
    transaction: (group, work) =>
      isUnrecorded(group.frame) ? work(group) : checkpointTransaction(journal, group, work),
  };
}
