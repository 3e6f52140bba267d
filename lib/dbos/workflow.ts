import { DBOS, DBOSWorkflowConflictError, Error as Errors } from '@dbos-inc/dbos-sdk';
import { fault, type StepLocation } from '../errors.js';
import { bindingOf, type Frame, handleException, RunContext, startRun, tellHandlers } from '../extension.js';
import type { TransactionObserver } from '../sql/group.js';
import { outsideTransactions } from '../sql/ambient.js';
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

export function operationChanged(location: StepLocation, id: string, options?: { cause: unknown }): Error {
  const message = `run ${JSON.stringify(id)} was begun by code with other steps. It is kept: finish it on a worker that has that code.`;
  return fault('OPERATION_CHANGED', location, message, options);
}

/** The body of the DBOS workflow: the engine, with a checkpoint around each call of user code. */
export async function runWorkflow(operation: AnyOperation, inputText: string): Promise<string> {
  const id = DBOS.workflowID as string;
  const input = JSON.parse(inputText) as Input;
  const binding = bindingOf(operation).check(false);
  const { plan } = binding;
  if (!fits(input, operation)) throw leaveAsItIs(id, operationChanged(plan, id));

  const journal = new Journal(id);
  runningHere.add(id);
  try {
    const ctx = new RunContext(decode(input.params), plan);
    await outsideTransactions(() => startRun(binding, ctx, false, { observer: checkpoints(journal) }));
    journal.throwIfStopped();
    return JSON.stringify(describeContext(ctx, plan));
  } catch (error) {
    const stored = { returned: encodeException(error, plan) };
    // If this fails too, the run is stopped, and that reason is thrown below.
    await journal.checkpoint(EXCEPTION, () => Promise.resolve(stored)).catch(() => undefined);
    const cause = journal.run.stopped;
    if (cause instanceof Errors.DBOSUnexpectedStepError) throw leaveAsItIs(id, operationChanged(plan, id, { cause }));
    throw cause ?? (error instanceof Error ? error : new Error('The operation threw a value that is not an Error.'));
  } finally {
    runningHere.delete(id);
  }
}

/** A wrapper may store something after the last checkpoint. If that cannot be kept, the run must still be undone. */
function checkStorable(frame: Frame): void {
  if (frame.parent || frame.thrown) return;
  try {
    describeContext(frame.ctx, frame.binding.plan);
  } catch (error) {
    handleException(frame, error);
  }
}

/** DBOS records any other error as the end of the run. This one makes it wait for another worker's outcome. */
function leaveAsItIs(id: string, refusal: Error): Error {
  DBOS.logger.error(refusal.message);
  tellHandlers(refusal, new RunContext());
  return new DBOSWorkflowConflictError(id);
}

function checkpoints(journal: Journal): TransactionObserver {
  // A `call` that a wrapper makes cannot wait for a checkpoint. It is a part of that wrapper.
  const isUnrecorded = ({ run }: Frame): boolean => journal.isInCall || run.isSync;
  return {
    around(activity, proceed) {
      journal.run ??= activity.frame.run;
      const isCallOfUserCode = !HOLDS_OTHERS.includes(activity.kind);
      return isCallOfUserCode && !isUnrecorded(activity.frame) ? checkpointCall(journal, activity, proceed) : proceed();
    },
    bodyEnded: checkStorable,
    transaction: (group, work) =>
      isUnrecorded(group.frame) ? work(group) : checkpointTransaction(journal, group, work),
  };
}
