import { connect } from '../database.js';
import { checkClient, sharedSqlite } from '../errors.js';
import type { Database } from '../types.js';

interface Manager {
  query(sql: string): Promise<unknown>;
  transaction(work: (manager: Manager) => Promise<void>): Promise<unknown>;
}

interface Source {
  readonly options?: { readonly type: string };
  readonly dataSource?: Source;
  readonly connection?: Source;
}

const SQLITE_DRIVERS = /sqlite|sqljs|capacitor|cordova|expo|nativescript|react-native/;

/**
 * Joins TypeORM. In a transaction `db.client` is an `EntityManager`, so pass `dataSource.manager`
 * to have that one type throughout. A `DataSource` works too.
 */
export function fromTypeorm<Client extends Manager>(
  typeorm: Client,
): Database<Client extends { manager: infer EntityManager } ? Client | EntityManager : Client> {
  checkClient('fromTypeorm', 'an EntityManager or a DataSource', typeorm, 'transaction', 'query', 'getRepository');
  const source = typeorm as Source;
  if (SQLITE_DRIVERS.test((source.dataSource ?? source.connection ?? source).options?.type ?? ''))
    throw sharedSqlite('fromTypeorm');
  return connect({
    client: typeorm,
    transaction: (work) => typeorm.transaction(async (manager) => work(manager)),
    execute: (manager: Manager, sql) => manager.query(sql),
  });
}
