import type { PlanNode } from '../definition/plan.js';
import { noteReported, report } from '../engine/exceptions.js';
import { clock } from '../engine/clock.js';
import type { Frame } from '../engine/frame.js';
import { endStrayCall } from '../engine/overlap.js';
import { undo } from '../engine/rollback.js';
import type { Visit } from '../engine/seam.js';
import { drive, type Thrown } from '../engine/task.js';
import { fault } from '../errors.js';
import { applyChanges, lendCopies, plainSite } from './changes.js';
import { decode, encode, encodeException } from './codec.js';
import type { Call } from './format.js';
import type { Journal } from './journal.js';

type Piece = Omit<Visit, 'kind'> & { readonly kind: Visit['kind'] | 'afterCommit' };

/** Calls user code unless it has been called, and then does to the run what its checkpoint says. */
export async function checkpointCall(journal: Journal, visit: Piece, proceed: () => unknown): Promise<unknown> {
  const { kind, frame, site } = visit;
  if (kind === 'rollback' && journal.run.stopped) return undefined;
  const call = await journal.checkpoint(`${kind} ${site.name}`, async () => {
    // A worker that has been taken over must not undo what its successor builds on.
    if (kind === 'rollback') await journal.checkOwnership();
    journal.isInCall = true;
    return record(visit, proceed).finally(() => (journal.isInCall = false));
  });

  applyChanges(frame.ctx, call);
  frame.halted ||= call.halted ?? false;
  if (!call.thrown) return call.returned === undefined ? undefined : decode(call.returned);
  if (call.finished) frame.rememberIfDone(site as PlanNode);
  const error = decode(call.thrown.error);
  noteReported(frame, error, call.thrown.site);
  throw error;
}

/** Never throws: the user's exception is a part of the checkpoint. */
async function record({ kind, frame, site }: Piece, proceed: () => unknown): Promise<Call> {
  const { ctx, mark } = frame;
  const since = clock.now;
  const call: Call = {};
  const loan = lendCopies(ctx, site);
  // What a wrapper left in the context stops a step, but must not stop the undoing.
  let thrown = kind === 'rollback' ? undefined : loan.unstorable;
  try {
    if (thrown) throw thrown.error;
    const returned = await proceed();
    if (returned !== undefined && (returned !== ctx || ctx.isSuccess))
      call.returned = encode(returned, `the value of "${kind}"`, site);
  } catch (error) {
    thrown = { error };
  }
  if (frame.nested) thrown = await drive(endStrayCall(frame, thrown));
  const hasFinished = kind === 'step' && !thrown;
  if (frame.mark > mark && kind !== 'rollback') thrown = await refuseHiddenRollbacks(frame, mark, thrown);

  const { changes, unstorable } = loan.takeBack();
  Object.assign(call, changes, frame.halted && { halted: true });
  if (thrown && unstorable) report(frame, unstorable.error, since);
  thrown ??= unstorable;
  if (!thrown) return call;
  const { error } = thrown;
  call.thrown = {
    error: encodeException(error, site),
    site: plainSite(report(frame, error, since)),
  };
  return hasFinished ? { ...call, finished: true } : call;
}

/** A replay does not enter a finished step, so it could not find the rollbacks of an operation that the step called. */
async function refuseHiddenRollbacks(
  frame: Frame,
  mark: number,
  thrown: Thrown | undefined,
): Promise<Thrown | undefined> {
  const message =
    'it called an operation that has rollbacks, which a checkpoint cannot keep. Declare that one with step(Child).';
  const error = fault('NOT_DURABLE', frame.site, message, thrown && { cause: thrown.error });
  return drive(undo(frame, mark, { error }));
}
