import { setTimeout as sleep } from 'node:timers/promises';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { initializeDataSourceSchemaPG } from '@dbos-inc/dbos-sdk/datasource';
import { type PgConnection, type PgPool, withConnection } from '../sql/adapters/pg-connection.js';
import { sqlStateOf } from '../sql/errors.js';
import type { Transaction } from './format.js';

const TABLE = 'dbos.transaction_completion';
const ROW = 'workflow_id = $1 AND function_num = $2';
const CLAIM = `INSERT INTO ${TABLE} (workflow_id, function_num) VALUES ($1, $2)`;
/** Missing rights or objects, and a read-only server. No wait cures these, and no commit can have happened. */
const PERMANENT = /^(42|25006)/;

const prepared = new WeakMap<PgPool, Promise<unknown>>();

async function inTransaction(
  pool: PgPool,
  end: string,
  work: (connection: PgConnection) => Promise<unknown>,
): Promise<void> {
  await withConnection(pool, async (connection) => {
    await connection.query('BEGIN ISOLATION LEVEL READ COMMITTED');
    await work(connection);
    await connection.query(end);
  });
}

/**
 * One row of DBOS's table in the application's own database. It commits with a transaction's rows,
 * and stands for the checkpoint until DBOS has stored that.
 */
export class Completion {
  readonly #pool: PgPool;
  readonly #key: unknown[];

  constructor(pool: PgPool, id: string, step: number) {
    this.#pool = pool;
    this.#key = [id, step];
  }

  async createTable(): Promise<void> {
    const pool = this.#pool;
    const create = (connection: PgConnection): Promise<void> =>
      initializeDataSourceSchemaPG(async (sql) => (await connection.query(sql)).rows);
    if (!prepared.has(pool)) prepared.set(pool, inTransaction(pool, 'COMMIT', create));
    await prepared.get(pool)?.catch((error: unknown) => {
      prepared.delete(pool);
      throw error;
    });
  }

  /** Comes before any step. It waits for another worker's open transaction, and fails if that one committed. */
  claim(connection: PgConnection): Promise<unknown> {
    return connection.query(CLAIM, this.#key);
  }

  write(connection: PgConnection, checkpoint: Transaction): Promise<unknown> {
    return connection.query(`UPDATE ${TABLE} SET output = $3 WHERE ${ROW}`, [...this.#key, JSON.stringify(checkpoint)]);
  }

  /** The checkpoint, if any worker has committed it. To guess would undo a committed run, so this waits for the database. */
  async read(): Promise<Transaction | undefined> {
    for (let pause = 100; ; pause = Math.min(pause * 2, 10_000)) {
      try {
        let output: unknown;
        await this.createTable();
        await inTransaction(this.#pool, 'ROLLBACK', async (connection) => {
          await connection.query(`${CLAIM} ON CONFLICT DO NOTHING`, this.#key);
          output = (await connection.query(`SELECT output FROM ${TABLE} WHERE ${ROW}`, this.#key)).rows[0]?.output;
        });
        return typeof output === 'string' ? (JSON.parse(output) as Transaction) : undefined;
      } catch (error) {
        if (PERMANENT.test(sqlStateOf(error) ?? '')) return undefined;
        DBOS.logger.warn(`Run ${String(this.#key[0])} waits for its database: ${(error as Error).message}`);
        await sleep(pause);
      }
    }
  }

  /** A row that stays does no harm to this run, so an error here is only logged. */
  async remove(): Promise<void> {
    const removal = withConnection(this.#pool, (connection) =>
      connection.query(`DELETE FROM ${TABLE} WHERE ${ROW}`, this.#key),
    );
    await removal.catch((error: Error) => DBOS.logger.warn(`A row of ${TABLE} was left behind: ${error.message}`));
  }
}
