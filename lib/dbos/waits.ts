// `sleep` and `waitFor`. Each is two checkpoints: its deadline, and how it ended.
import { onAbort } from '../abort.js';
import { versionedSymbol } from '../copies.js';
import { fault, type StepLocation } from '../errors.js';
import type { Activity, RunContext } from '../extension.js';
import { checkOptions, type Rule } from '../options.js';
import type { Err } from '../outcome.js';
import type { Loose } from '../types/shape.js';
import { ignore } from '../values.js';
import { checkpointCall } from './call-checkpoint.js';
import { CANCEL_TOPIC } from './format.js';
import type { News } from './internals.js';
import type { Lane } from './lane.js';
import { CANCEL, liveSignal } from './limits.js';
import { checkTopic, openMessage } from './messages.js';

interface Wait {
  readonly milliseconds: (ctx: RunContext) => unknown;
  readonly topic?: string;
}

const WAIT = versionedSymbol('wait');
const DURATION: Rule = ['milliseconds from 0', (value) => typeof value === 'number' && value >= 0];
/** A message wakes a run at once, if PostgreSQL's notice of it arrives. All runs also look this often. */
const POLL_MS = 1000;

/**
 * A step that waits, and keeps its deadline across a crash. It needs a durable run, and no transaction around it.
 * @param milliseconds A number, or a function of the context that gives one.
 */
export function sleep<Ctx = Loose>(
  milliseconds: number | ((ctx: Ctx) => number | PromiseLike<number>),
): (ctx: Ctx) => Promise<void> {
  const isFunction = typeof milliseconds === 'function';
  if (!isFunction && !DURATION[1](milliseconds)) throw badDuration({ operation: 'sleep()' });
  return waitingStep('sleep', { milliseconds: (ctx) => (isFunction ? milliseconds(ctx as Ctx) : milliseconds) });
}

/**
 * A step that waits for a message from `send`, and stores it in `state[topic]`. One that came earlier is kept for it.
 * It needs a durable run, and no transaction around it.
 * @param options.timeout Milliseconds, after which it fails with the value and the tag `'timeout'`. Default: none.
 */
export function waitFor<Topic extends string, Message = unknown>(
  topic: Topic,
  options: { timeout?: number | undefined } = {},
): () => Promise<{ readonly '~stores': Record<Topic, Message> } | Err<'timeout'>> {
  const here = { operation: 'waitFor()' };
  checkTopic(topic, here);
  checkOptions(options, { timeout: DURATION }, 'INVALID_CALL', here);
  const { timeout = Infinity } = options;
  return waitingStep(`waitFor ${topic}`, { milliseconds: () => timeout, topic });
}

function badDuration(location: StepLocation): Error {
  return fault('INVALID_CALL', location, 'sleep() takes milliseconds from 0, or a function that gives them.');
}

/** A durable run does not call it, but does what it stands for. */
function waitingStep(name: string, wait: Wait): (ctx?: unknown) => Promise<never> {
  // eslint-disable-next-line @typescript-eslint/require-await -- so that `call` refuses it before any step has run
  const step = async (ctx?: unknown): Promise<never> => {
    const location = (ctx as RunContext | undefined)?.frame?.location ?? { operation: name };
    const message =
      'it waits only as a declared step of a durable run, and not in a transaction or a called operation.';
    throw fault('NOT_DURABLE', location, message);
  };
  return Object.defineProperties(step, { name: { value: name }, [WAIT]: { value: wait } });
}

/** What a step waits for, if it is one of the two above. */
export function waitOf({ kind, frame }: Activity): Wait | undefined {
  return kind === 'step' ? (frame.binding.resolve(frame.node.target) as { [WAIT]?: Wait })[WAIT] : undefined;
}

/** `observe` puts the wait inside the run's other observers. */
export async function checkpointWait(
  lane: Lane,
  activity: Activity,
  { milliseconds, topic }: Wait,
  observe: (work: () => unknown) => unknown,
): Promise<void> {
  const { frame, location } = activity;
  const { journal } = lane;
  const { ctx } = frame;
  const deadline = (await checkpointCall(lane, { kind: 'deadline', frame, location }, async () => {
    const duration = await milliseconds(ctx);
    if (!DURATION[1](duration)) throw badDuration(location);
    return Date.now() + (duration as number);
  })) as number;
  const stepId = lane.last?.stepId as number;

  async function wait(): Promise<void> {
    let message: { value: unknown } | undefined;
    let isFirstLook = true;
    const ending = await waitUntil(lane, deadline, topic, async ({ topics }) => {
      // An earlier pass may have taken it.
      const mayBeThere = topic !== undefined && (isFirstLook || topics.includes(topic));
      if (mayBeThere)
        message = await journal.persistently(() => journal.system.takeMessage(journal.id, topic, stepId, deadline));
      isFirstLook = false;
      return message !== undefined;
    });
    ctx.lastStep = location.name;
    if (ending === 'cancelled') throw lane.limits[CANCEL]?.reason();
    if (ending === 'timed out') throw liveSignal(lane)?.reason;
    if (message) ctx.set(topic as string, openMessage(message.value));
    else if (topic !== undefined) ctx.fail('timeout', 'timeout');
  }
  await checkpointCall(lane, activity, () => observe(wait));
}

/** Waits for the deadline, or until `isOver` says so. It throws if this pass must stop. */
export async function waitUntil(
  lane: Lane,
  deadline: number,
  topic?: string,
  isOver?: (news: News) => Promise<boolean>,
): Promise<'over' | 'cancelled' | 'timed out'> {
  const { journal } = lane;
  const signal = liveSignal(lane);
  let wake = ignore;
  const topics = topic === undefined ? [CANCEL_TOPIC] : [CANCEL_TOPIC, topic];
  const listeners = [
    journal.onStop(() => wake()),
    onAbort(signal, () => wake()),
    ...topics.map((each) => journal.system.onMessage(journal.id, each, () => wake())),
  ];
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    for (;;) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      // A run that only waits has lost nothing, so no handler is told.
      if (journal.system.ended.aborted) throw journal.stopForShutdown();
      const isLastLook = Date.now() >= deadline;
      const news = await journal.news();
      if (news.topics.includes(CANCEL_TOPIC)) return 'cancelled';
      if (signal?.aborted) return 'timed out';
      if ((await isOver?.(news)) || isLastLook) return 'over';
      // On the full second, so that one query serves all runs.
      timer = setTimeout(wake, Math.max(0, Math.min(deadline - Date.now(), POLL_MS - (Date.now() % POLL_MS))));
      await woken;
      clearTimeout(timer);
    }
  } finally {
    for (const stopListening of listeners) stopListening();
  }
}
