import type { Context } from './context.js';
import { asyncStep } from './definition/check.js';
import type { EngineNext } from './engine/attempts.js';
import { isFatal } from './engine/exceptions.js';
import { type Frame, throwIfStopped } from './engine/frame.js';
import { settle } from './engine/invoke.js';
import type { RunContext } from './engine/run-context.js';
import { watched } from './engine/seam.js';
import { attempt, drive, type Task } from './engine/task.js';
import { fault } from './errors.js';
import { checkOptions, FUNCTION, type Rule } from './options.js';
import type { Wrapper } from './types/operation.js';
import type { Loose } from './types/shape.js';

/** The options of {@link retry}. */
export interface RetryOptions {
  /** The most times that the group runs, the first included. */
  attempts: number;
  /** Milliseconds to wait, or a function of the attempt that just ended (from 1). Waiting needs `callAsync`. */
  delay?: number | ((attempt: number) => number);
  /** Whether to try again, given the exception or the failure value. Default: exceptions only. */
  when?: (reason: Loose, ctx: Context) => unknown;
}

const SITE = { operation: 'retry()' };
// A timer set for longer than this fires at once.
const isDelay = (value: unknown): boolean => typeof value === 'number' && value >= 0 && value < 2 ** 31;
const OPTIONS: Record<string, Rule> = {
  attempts: [
    'a whole number from 1',
    (value) => (Number.isInteger(value) || value === Infinity) && (value as number) > 0,
  ],
  delay: ['milliseconds or a function', (value) => isDelay(value) || FUNCTION[1](value)],
  when: FUNCTION,
};

/** A wrapper that runs its group again. Each earlier attempt is undone first. */
export function retry(options: RetryOptions): Wrapper {
  checkOptions(options, OPTIONS, 'INVALID_CALL', SITE);
  const { attempts, delay = 0, when } = options as Partial<RetryOptions>;
  if (!attempts) throw fault('INVALID_CALL', SITE, 'give "attempts", as in retry({ attempts: 3 }).');

  function* loop(ctx: RunContext, next: EngineNext, limit: number): Task {
    const frame = ctx.frame as Frame;
    const { movedAt } = ctx;
    for (let count = 1; ; count++) {
      const thrown = yield* attempt(settle(frame, next));
      if (!thrown && !ctx.hasFailedSince(movedAt)) return;
      const reason = thrown ? thrown.error : ctx.result;
      const again =
        count < limit &&
        !(thrown && isFatal(frame, reason)) &&
        (when ? yield* watched('condition', frame, frame.site, wants(frame, when, reason)) : (thrown ?? ctx.isError));
      if (!again) {
        if (thrown) throw reason;
        return;
      }

      const milliseconds = typeof delay === 'function' ? delay(count) : delay;
      if (!isDelay(milliseconds))
        throw fault('INVALID_CALL', frame.site, '"delay" must give milliseconds.', { cause: reason });
      if (milliseconds > 0 && frame.run.sync) throw asyncStep(frame.site, { cause: reason });
      yield* settle(frame, () => next.rewind?.(thrown));
      // A long run of attempts that never wait would starve the timer of a timeout.
      if (milliseconds > 0 || (count % 100 === 0 && frame.run.signal && !frame.run.sync))
        yield* sleep(frame, milliseconds);
    }
  }

  return function retry(ctx, next) {
    return drive(loop(ctx as unknown as RunContext, next, attempts));
  };
}

function* wants(frame: Frame, when: NonNullable<RetryOptions['when']>, reason: unknown): Task<boolean> {
  return Boolean(yield* settle(frame, () => when(reason, frame.ctx as unknown as Context)));
}

function* sleep(frame: Frame, milliseconds: number): Task {
  const { signal } = frame.run;
  throwIfStopped(frame);
  yield new Promise<void>((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    signal?.addEventListener('abort', wake);
  });
  throwIfStopped(frame);
}
