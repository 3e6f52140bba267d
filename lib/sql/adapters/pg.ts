import { connect } from '../database.js';
import { checkClient, unsupported } from '../errors.js';
import type { Database } from '../types.js';
import { type PgConnection, type PgPool, withConnection } from './pg-connection.js';

/** Joins a `pg` pool. In a transaction, `db.client` is the pool's client that holds it. */
export function fromPg<Pool extends PgPool>(pool: Pool): Database<Pool> {
  checkClient('fromPg', 'a pg.Pool', pool, 'connect', 'query');
  if (pool.totalCount === undefined) throw unsupported('fromPg', 'one client cannot keep runs apart. Pass a pg.Pool.');
  return connect<Pool, PgConnection>({
    client: pool,
    pool,
    transaction: (work) =>
      withConnection(pool, async (connection, close) => {
        await connection.query('BEGIN');
        await work(connection);
        close();
        const { command } = await connection.query('COMMIT');
        if (command !== 'COMMIT')
          throw Object.assign(new Error('PostgreSQL answered COMMIT with ROLLBACK.'), { code: '25P02' });
      }),
    execute: (connection, sql) => connection.query(sql),
  });
}
