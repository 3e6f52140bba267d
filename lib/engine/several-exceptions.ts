// Work that runs at once can end in several exceptions, and only one can be thrown.
import { settings } from '../config.js';
import { codeOf, type OperableError } from '../errors.js';
import { isMisuse } from './exceptions.js';
import { type Frame, stopReason } from './frame.js';
import { isEchoOf, report } from './reports.js';
import type { Thrown } from './waiting.js';

/** Gives the first of the gravest, so that nothing can catch one and so hide a failed rollback. The rest are reported. */
export function chooseException(frame: Frame, exceptions: readonly Thrown[]): Thrown | undefined {
  const reason = stopReason(frame);
  const real = exceptions.filter(({ error }) => !isEchoOf(reason, error));
  const chosen = real.find(isFailedRollback) ?? real.find(({ error }) => isMisuse(error)) ?? real[0] ?? exceptions[0];
  for (const other of real) {
    if (Object.is(other.error, chosen?.error)) continue;
    if (isFailedRollback(other)) (chosen?.error as OperableError).errors.push(...(other.error as OperableError).errors);
    report(frame, other.error);
    logIfUnheard(other.error);
  }
  return chosen;
}

export function isFailedRollback({ error }: Thrown): boolean {
  return codeOf(error) === 'ROLLBACK_FAILED';
}

/** For an exception that reaches no caller. Error handlers, if there are any, heard of it when it was thrown. */
export function logIfUnheard(error: unknown): void {
  if (settings.errorHandlers.length === 0) console.error(error);
}
