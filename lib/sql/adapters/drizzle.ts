import { connect } from '../database.js';
import { checkClient, sharedSqlite, unsupported } from '../errors.js';
import type { Database } from '../types.js';
import { type PgPool, withConnection } from './pg-connection.js';

interface Executor {
  execute(sql: string): PromiseLike<unknown>;
}

interface Drizzle extends Executor {
  transaction(work: (transaction: Executor) => Promise<void>): Promise<unknown>;
}

interface Internals {
  readonly resultKind?: string;
  readonly session: Pick<Drizzle, 'transaction'> & { readonly client: PgPool };
}

/** Joins Drizzle, on a `pg` pool or on PGlite. */
export function fromDrizzle<Client extends Drizzle>(drizzle: Client): Database<Client> {
  if ((drizzle as unknown as Internals | undefined)?.resultKind) throw sharedSqlite('fromDrizzle');
  checkClient('fromDrizzle', 'a Drizzle database', drizzle, 'transaction', 'execute');
  const { session } = drizzle as unknown as Internals;
  const isPg = Reflect.get(session.constructor, Symbol.for('drizzle:entityKind')) === 'NodePgSession';
  if (isPg && session.client.totalCount === undefined) {
    throw unsupported('fromDrizzle', 'one client cannot keep runs apart. Give drizzle() a pg.Pool.');
  }
  return connect<Client, Executor>({
    client: drizzle,
    transaction(work) {
      if (!isPg) return drizzle.transaction(async (transaction) => work(transaction));
      // Drizzle neither guards the connection that it checks out, nor releases it if BEGIN fails.
      return withConnection(session.client, (client, close) => {
        const pinned = Object.assign(Object.create(session) as typeof session, { client });
        return pinned.transaction((transaction) => Promise.resolve(work(transaction)).finally(close));
      });
    },
    execute: (transaction, sql) => transaction.execute(sql),
  });
}
