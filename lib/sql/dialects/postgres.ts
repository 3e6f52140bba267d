import { isObject } from '../../values.js';
import type { Dialect, Execute, Inquiry } from '../adapter.js';
import { sqlStateOf } from '../driver-errors.js';

/** Lost connections, shutdowns, system faults, and "statement completion unknown". */
const IN_DOUBT = /^(08|57P|58|XX|40003)/;
const ROLLS_ALL_BACK = /^\s*(rollback|abort)(\s+(work|transaction))?\s*(;|$)/i;
/** Every client has its own form of result, so an answer is one text that begins with this. */
const MARK = 'operable:';
const secondsOf = (time: string): string => `date_part('epoch', ${time})`;

/** One for each pool, since it learns whether that server can tell how a COMMIT ended. */
export function postgres(): Dialect {
  let canTell: boolean | undefined;

  return {
    defaultIsolation: 'read committed',

    watch(run, { sql = '', end }) {
      // What follows would autocommit, and the last COMMIT would succeed.
      if (ROLLS_ALL_BACK.test(sql)) throw end('rollback', undefined);
      return run();
    },

    // PostgreSQL answers the COMMIT of an aborted transaction with success. It refuses any other statement.
    async beforeCommit(execute, mayWriteLater) {
      if (canTell === false) return void (await execute('SELECT 1'));
      const question = questionBeforeCommit(mayWriteLater);
      const answer = canTell ? answerIn(await execute(question)) : await tryInSavepoint(execute, question);
      canTell = answer !== undefined;
      const [id, started, now] = answer?.split(' ') ?? [];
      if (id === '') return 'wrote nothing';
      return [id, started, now].every((part) => /^[\d.]+$/.test(part ?? ''))
        ? inquiryAbout(`${id}`, `${started}`, `${now}`)
        : undefined;
    },

    isRefusal(error) {
      const state = sqlStateOf(error);
      return state !== undefined && !IN_DOUBT.test(state);
    },
  };
}

function questionBeforeCommit(mayWriteLater: boolean): string {
  const id = mayWriteLater
    ? 'CASE WHEN NOT pg_is_in_recovery() THEN pg_current_xact_id() END'
    : 'pg_current_xact_id_if_assigned()';
  const parts = [id, secondsOf('pg_postmaster_start_time()'), secondsOf('now()')];
  return `SELECT concat('${MARK}', ${parts.join(", ' ', ")}) AS answer`;
}

/** The first time, the question may fail for lack of its functions, and that must not end the transaction. */
async function tryInSavepoint(execute: Execute, question: string): Promise<string | undefined> {
  let hasSavepoint = false;
  try {
    await execute('SAVEPOINT operable_probe');
    hasSavepoint = true;
    return answerIn(await execute(question));
  } catch {
    if (hasSavepoint) await execute('ROLLBACK TO SAVEPOINT operable_probe');
    await execute('SELECT 1');
    return undefined;
  }
}

/**
 * An id may be given out again after a restart, a crash or a failover. The first and the last change the start time.
 * A crash does not, but it resets the statistics.
 */
function inquiryAbout(id: string, started: string, before: string): Inquiry {
  const isSameRun = [
    `${secondsOf('pg_postmaster_start_time()')} = ${started}`,
    `${secondsOf('pg_stat_get_bgwriter_stat_reset_time()')} < ${before}`,
  ].join(' AND ');
  const question = `SELECT '${MARK}' || CASE WHEN ${isSameRun} THEN pg_xact_status('${id}') END AS answer`;
  return async (execute) => {
    const answer = answerIn(await execute(question));
    return answer === 'committed' || answer === 'aborted' || answer === 'in progress' ? answer : 'unknown';
  };
}

function answerIn(result: unknown, depth = 0): string | undefined {
  if (typeof result === 'string') return result.startsWith(MARK) ? result.slice(MARK.length) : undefined;
  if (!isObject(result) || depth > 3) return undefined;
  for (const inner of 'rows' in result ? [result.rows] : Object.values(result)) {
    const answer = answerIn(inner, depth + 1);
    if (answer !== undefined) return answer;
  }
  return undefined;
}
