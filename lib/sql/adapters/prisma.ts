import { connect } from '../database.js';
import { checkClient, sharedSqlite } from '../errors.js';
import type { Database } from '../types.js';

interface Executor {
  $executeRawUnsafe(sql: string): PromiseLike<unknown>;
}

interface Prisma extends Executor {
  $transaction(work: (transaction: Executor) => Promise<void>, options?: object): Promise<unknown>;
}

/** Joins a Prisma client. `db.transaction()` also takes Prisma's `timeout` (default 5 s) and `maxWait`. */
export function fromPrisma<Client extends Prisma>(
  prisma: Client,
): Database<Client, { timeout?: number; maxWait?: number }> {
  checkClient('fromPrisma', 'a PrismaClient', prisma, '$transaction', '$executeRawUnsafe');
  if (Reflect.get(prisma, '_activeProvider') === 'sqlite') throw sharedSqlite('fromPrisma');
  return connect({
    client: prisma,
    options: ['timeout', 'maxWait'],
    transaction: (work, options) => prisma.$transaction(async (transaction) => work(transaction), options),
    execute: (transaction: Executor, sql) => transaction.$executeRawUnsafe(sql),
  });
}
