import { ASYNC_SQLITE_CLIENTS, PGLITE_CLIENTS, POSTGRES_CLIENTS, SYNC_SQLITE_CLIENTS } from './clients.js';
import { pglite, postgres, sqlite, useDatabase } from './databases.js';
import { itSeesAbortedTransactions, itSurvivesTheServer } from './postgres-promises.js';
import { itIsAtomic, itKeepsOutsideWritesApart, itNests, itRunsHooks } from './promises.js';
import { itWorksSynchronously } from './sqlite-promises.js';

for (const [name, database, clients, suites] of [
  [
    'PostgreSQL',
    postgres,
    POSTGRES_CLIENTS,
    [itKeepsOutsideWritesApart, itSeesAbortedTransactions, itSurvivesTheServer],
  ],
  ['PGlite', pglite, PGLITE_CLIENTS, [itKeepsOutsideWritesApart, itSeesAbortedTransactions]],
  ['SQLite', sqlite, SYNC_SQLITE_CLIENTS, [itWorksSynchronously]],
  ['SQLite', sqlite, ASYNC_SQLITE_CLIENTS, [itKeepsOutsideWritesApart]],
]) {
  for (const [client, open] of Object.entries(clients)) {
    describe(`${client} on ${name}`, () => {
      const world = useDatabase(database, open);
      for (const suite of [itIsAtomic, itNests, itRunsHooks, ...suites]) suite(world);
    });
  }
}
