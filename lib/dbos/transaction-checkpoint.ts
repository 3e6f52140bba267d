import { codeOf } from '../errors.js';
import { markReported, runTask, type Thrown } from '../extension.js';
import { type PgConnection, pgPoolOf } from '../sql/adapters/pg.js';
import { runHooks } from '../sql/after-commit.js';
import { isConflict } from '../sql/driver-errors.js';
import type { Ending, Group } from '../sql/group.js';
import type { Hook } from '../sql/scope.js';
import type { MaybePromise } from '../values.js';
import { checkpointCall } from './call-checkpoint.js';
import { decode, encodeException } from './codec.js';
import { Completion } from './completions.js';
import type { Entries, Transaction } from './format.js';
import type { Journal } from './journal.js';

type Work = (group: Group) => MaybePromise<Ending>;

/**
 * A crash takes an open transaction's rows with it, so its steps must not count as finished on their own.
 * They go into one checkpoint. A replay runs the group from that, without the database.
 */
export async function checkpointTransaction(journal: Journal, group: Group, work: Work): Promise<Ending> {
  const { frame, next } = group;
  const pool = pgPoolOf(group.adapter);
  const { nextStep } = journal;
  const completion = pool && nextStep !== undefined ? new Completion(pool, journal.id, nextStep) : undefined;
  let ran: Ending | undefined;
  const stored = await journal.checkpoint(`transaction ${frame.location.name}`, async () => {
    const { checkpoint, ending } = await record(journal, group, work, completion);
    ran = ending;
    return checkpoint;
  });
  if (stored.committed) await completion?.remove();

  let thrown = ran?.thrown;
  if (!ran && stored.entries) {
    thrown = await journal.within(stored.entries, true, next).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    journal.throwIfStopped();
  }
  if (stored.thrown !== 'steps') {
    thrown = stored.thrown && { error: decode(stored.thrown.error) };
    if (thrown && !ran) markReported(frame, thrown.error, frame.location);
  }
  // The hooks die with their process. Their checkpoint keeps what they changed, and keeps a replay in step.
  const live = (): MaybePromise<void> => runTask(runHooks(ran?.hooks ?? [], frame.ctx, false));
  const hooks = stored.hasHooks
    ? [{ run: () => checkpointCall(journal, { kind: 'afterCommit', frame, location: frame.location }, live) }]
    : [];
  return {
    hooks: stored.committed ? hooks : undefined,
    thrown,
    hadConflict: !stored.isSavepoint && isConflict(thrown ? thrown.error : frame.ctx.result),
  };
}

/** Runs the transaction. It gives no ending if it finds that another worker has committed it. */
async function record(
  journal: Journal,
  group: Group,
  work: Work,
  completion: Completion | undefined,
): Promise<{ checkpoint: Transaction; ending?: Ending }> {
  const entries: Entries = [];
  const committed = (hooks: readonly Hook[] = []): Transaction => ({
    entries,
    committed: true,
    ...(hooks.length > 0 && { hasHooks: true }),
  });
  let hasBegun = false;
  let stepsThrew: Thrown | undefined;
  const watched: Group = {
    ...group,
    async next() {
      hasBegun = true;
      try {
        await group.next();
      } catch (error) {
        stepsThrew = { error };
        throw error;
      }
    },
    afterBegin: async (handle) => completion?.claim(handle as PgConnection),
    async beforeCommit(handle, hooks) {
      await completion?.write(handle as PgConnection, committed(hooks));
      await journal.checkOwnership();
    },
  };

  const run = async (): Promise<Ending> => {
    await completion?.createTable();
    return work(watched);
  };
  const ending = await journal.within(entries, false, run).catch((error: unknown): Ending => ({ thrown: { error } }));
  journal.throwIfStopped();
  const { hooks, thrown, isSavepoint } = ending;
  if (hooks && !thrown) return { checkpoint: committed(hooks), ending };

  const found = (!hasBegun || codeOf(thrown?.error) === 'COMMIT_UNKNOWN') && (await completion?.read());
  if (found) return hasBegun ? { checkpoint: committed(hooks), ending: { hooks } } : { checkpoint: found };
  const own = thrown && { error: encodeException(thrown.error, group.frame.location) };
  const isFromSteps = thrown && stepsThrew && Object.is(thrown.error, stepsThrew.error);
  return {
    checkpoint: { entries: hasBegun ? entries : undefined, isSavepoint, thrown: isFromSteps ? 'steps' : own },
    ending,
  };
}
