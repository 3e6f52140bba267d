import { setTimeout as sleep } from 'node:timers/promises';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { initializeDataSourceSchemaPG } from '@dbos-inc/dbos-sdk/datasource';
import { type PgConnection, type PgPool, withConnection } from '../sql/adapters/pg.js';
import { sqlStateOf } from '../sql/driver-errors.js';
import type { Transaction } from './format.js';

const TABLE = 'dbos.transaction_completion';
const INSERT = `INSERT INTO ${TABLE} (workflow_id, function_num, output) VALUES ($1, $2, $3)`;
const ROWS = 'workflow_id = $1 AND function_num IN ($2, $3)';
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
 * Two rows of DBOS's table in the application's own database: a claim, and the checkpoint. They commit with a
 * transaction's rows, and stand for its checkpoint until DBOS has stored that. Both are inserted, because an UPDATE
 * reads, and so would make serializable transactions conflict with each other.
 */
export class Completion {
  readonly #pool: PgPool;
  readonly #key: [id: string, claim: number, checkpoint: number];

  constructor(pool: PgPool, id: string, step: number) {
    this.#pool = pool;
    // Below zero, to stay clear of the rows that DBOS's own data sources may write for this workflow.
    this.#key = [id, -1 - 2 * step, -2 - 2 * step];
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
  claim(connection: PgConnection, onConflict = ''): Promise<unknown> {
    return connection.query(`${INSERT} ${onConflict}`, [this.#key[0], this.#key[1], null]);
  }

  write(connection: PgConnection, checkpoint: Transaction): Promise<unknown> {
    return connection.query(INSERT, [this.#key[0], this.#key[2], JSON.stringify(checkpoint)]);
  }

  /** The checkpoint, if any worker has committed it. To guess would undo a committed run, so this waits for the database. */
  async read(): Promise<Transaction | undefined> {
    for (let pause = 100; ; pause = Math.min(pause * 2, 10_000)) {
      try {
        let output: unknown;
        await this.createTable();
        await inTransaction(this.#pool, 'ROLLBACK', async (connection) => {
          await this.claim(connection, 'ON CONFLICT DO NOTHING');
          output = (await connection.query(`SELECT max(output) AS output FROM ${TABLE} WHERE ${ROWS}`, this.#key))
            .rows[0]?.output;
        });
        return typeof output === 'string' ? (JSON.parse(output) as Transaction) : undefined;
      } catch (error) {
        if (PERMANENT.test(sqlStateOf(error) ?? '')) return undefined;
        DBOS.logger.warn(`Run ${this.#key[0]} waits for its database: ${(error as Error).message}`);
        await sleep(pause);
      }
    }
  }

  /** Rows that stay do no harm to this run, so an error here is only logged. */
  async remove(): Promise<void> {
    const removal = inTransaction(this.#pool, 'COMMIT', (connection) =>
      connection.query(`DELETE FROM ${TABLE} WHERE ${ROWS}`, this.#key),
    );
    await removal.catch((error: Error) => DBOS.logger.warn(`Rows of ${TABLE} were left behind: ${error.message}`));
  }
}
