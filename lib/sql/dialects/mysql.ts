// MySQL and MariaDB end a transaction on their own, and then autocommit what follows.
import type { Dialect, Execute, Watched } from '../adapter.js';
import { errnoOf } from '../driver-errors.js';

/** A deadlock, and MariaDB's "record has changed since last read". */
const ENDS_TRANSACTION = [1213, 1020];
/** A lock wait timeout and a full lock table end it too, on some servers. */
const MAY_END_TRANSACTION = [1205, 1206];
/** Also a read-only server, and a conflict in group replication. */
const REFUSALS = [...ENDS_TRANSACTION, 1205, 1290, 1792, 3101];
const NO_SUCH_SAVEPOINT = 1305;

/** The beginning of a statement that cannot commit. */
const CANNOT_COMMIT =
  /^(\s|\(|(--\s|#).*\n|\/\*(?![!M])([^*]|\*(?!\/))*\*\/)*(select|insert|update|delete|replace|with|show|explain|do|savepoint|release|rollback\s+(work\s+)?to)\b/i;

function canCommit(sql: string): boolean {
  // Where a comment or a backslash could hide the end of a string, every semicolon counts.
  const code = /[\\#]|--|\/\*/.test(sql) ? sql : sql.replace(/'[^']*'|"[^"]*"|`[^`]*`/g, '');
  return !CANNOT_COMMIT.test(sql) || /;\s*\S/.test(code);
}

export const mysql: Dialect = {
  defaultIsolation: 'repeatable read',

  async watch(run, watched) {
    const mayCommit = watched.sql !== undefined && canCommit(watched.sql);
    if (mayCommit) await setMarker(watched.execute);
    let result;
    try {
      result = await run();
    } catch (error) {
      await examine(error, watched, mayCommit);
      throw error;
    }
    if (mayCommit && !(await hasMarker(watched.execute))) throw watched.end('commit', undefined);
    return result;
  },

  // This only makes sure that a dead connection is found before COMMIT, when the outcome is still known.
  beforeCommit: async (execute) => void (await execute('DO 1')),

  isRefusal: (error) => REFUSALS.includes(errnoOf(error) ?? 0),
};

async function examine(error: unknown, { execute, end }: Watched, hasSetMarker: boolean): Promise<void> {
  const errno = errnoOf(error) ?? 0;
  if (ENDS_TRANSACTION.includes(errno)) return void end('error', error);
  const mayHaveRolledBack = MAY_END_TRANSACTION.includes(errno);
  if (!hasSetMarker && !mayHaveRolledBack) return;
  try {
    if (!hasSetMarker) await setMarker(execute);
    if (!(await hasMarker(execute))) end(mayHaveRolledBack ? 'error' : 'commit', error);
  } catch {
    end('error', error);
  }
}

/** A savepoint lasts only as long as its transaction, so it shows whether that has ended. */
export function setMarker(execute: Execute, name = 'operable_marker'): Promise<unknown> {
  return execute(`SAVEPOINT ${name}`);
}

export async function hasMarker(execute: Execute, name = 'operable_marker'): Promise<boolean> {
  try {
    await execute(`RELEASE SAVEPOINT ${name}`);
    return true;
  } catch (error) {
    if (errnoOf(error) === NO_SUCH_SAVEPOINT) return false;
    throw error;
  }
}
