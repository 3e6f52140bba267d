import { fault } from '../errors.js';
import { type Activity, type Frame, markReported, report, runTask, endCalls, type Thrown, undo } from '../extension.js';
import { applyChanges, lendCopies, plainLocation } from './changes.js';
import { decode, encode, encodeException } from './codec.js';
import type { Call } from './format.js';
import type { Journal } from './journal.js';

type Piece = Pick<Activity, 'frame' | 'location'> & { readonly kind: Activity['kind'] | 'afterCommit' };

/** Calls user code unless it has been called, and then does to the run what its checkpoint says. */
export async function checkpointCall(journal: Journal, activity: Piece, proceed: () => unknown): Promise<unknown> {
  const { kind, frame, location } = activity;
  if (kind === 'rollback' && journal.run.stopped) return undefined;
  const call = await journal.checkpoint(`${kind} ${location.name}`, async () => {
    // A worker that has been taken over must not undo what its successor builds on.
    if (kind === 'rollback') await journal.checkOwnership();
    journal.isInCall = true;
    return record(activity, proceed).finally(() => (journal.isInCall = false));
  });

  applyChanges(frame.ctx, call);
  frame.halted ||= call.halted ?? false;
  if (!call.thrown) return call.returned === undefined ? undefined : decode(call.returned);
  if (call.finished) frame.rememberIfDone();
  const error = decode(call.thrown.error);
  markReported(frame, error, call.thrown.site);
  throw error;
}

/** Never throws: the user's exception is a part of the checkpoint. */
async function record({ kind, frame, location }: Piece, proceed: () => unknown): Promise<Call> {
  const { ctx, undoableCount } = frame;
  const call: Call = {};
  const loan = lendCopies(ctx, location);
  // What a wrapper left in the context stops a step, but must not stop the undoing.
  let thrown = kind === 'rollback' ? undefined : loan.unstorable;
  try {
    if (thrown) throw thrown.error;
    const returned = await proceed();
    if (returned !== undefined && (returned !== ctx || ctx.isSuccess))
      call.returned = encode(returned, `the value of "${kind}"`, location);
  } catch (error) {
    thrown = { error };
  }
  if (frame.calls) thrown = await runTask(endCalls(frame, thrown));
  const hasFinished = kind === 'step' && !thrown;
  if (frame.undoableCount > undoableCount && kind !== 'rollback')
    thrown = await refuseHiddenRollbacks(frame, undoableCount, thrown);

  const { changes, unstorable } = loan.takeBack();
  Object.assign(call, changes, frame.halted && { halted: true });
  if (thrown && unstorable) report(frame, unstorable.error);
  thrown ??= unstorable;
  if (!thrown) return call;
  const { error } = thrown;
  call.thrown = {
    error: encodeException(error, location),
    site: plainLocation(report(frame, error)),
  };
  return hasFinished ? { ...call, finished: true } : call;
}

/** A replay does not enter a finished step, so it could not find the rollbacks of an operation that the step called. */
async function refuseHiddenRollbacks(
  frame: Frame,
  kept: number,
  thrown: Thrown | undefined,
): Promise<Thrown | undefined> {
  const message =
    'it called an operation that has rollbacks, which a checkpoint cannot keep. Declare that one with step(Child).';
  const error = fault('NOT_DURABLE', frame.location, message, thrown && { cause: thrown.error });
  return runTask(undo(frame, kept, { error }));
}
