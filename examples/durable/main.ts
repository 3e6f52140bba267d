// `npm run start:durable` plays the web process. It starts a throwaway PostgreSQL server and two workers.
import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as pause } from 'node:timers/promises';
import { DBOSClient } from '@dbos-inc/dbos-sdk';
import { durable } from 'operable/dbos';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { startPostgres } from '../support/postgres.js';
import { Checkout } from './checkout.js';

interface Worker {
  untilItSays(line: string): Promise<void>;
  kill(): Promise<unknown>;
}

const workers: Worker[] = [];

async function startWorker(url: string, id: string): Promise<Worker> {
  // DBOS's own use of pg prints a deprecation warning, which would only distract here.
  const child = spawn(process.execPath, ['--no-deprecation', '-r', 'ts-node/register', join(__dirname, 'worker.ts')], {
    env: { ...process.env, DATABASE_URL: url, WORKER_ID: id },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close');
  const output = createInterface(child.stdout).on('line', (line) => console.log(`  ${id}: ${line}`));
  const lines = on(output, 'line', { close: ['close'] }) as AsyncIterator<[string]>;
  const worker: Worker = {
    async untilItSays(wanted) {
      for (let next = await lines.next(); !next.done; next = await lines.next()) if (next.value[0] === wanted) return;
      throw new Error(`The worker ${id} failed.`);
    },
    kill: () => (child.kill('SIGKILL'), closed),
  };
  workers.push(worker);
  await worker.untilItSays('ready');
  return worker;
}

async function checkOut(url: string, pool: Pool, client: DBOSClient): Promise<void> {
  const checkout = durable(new Checkout(fromPg(pool)), { client });
  await pool.query('CREATE TABLE orders (id TEXT, approved_by TEXT)');

  console.log('A worker takes a checkout from the queue:');
  const first = await startWorker(url, 'first');
  const run = await checkout.enqueue({ orderId: 'A-1' }, { id: 'A-1', queue: 'checkouts' });
  await first.untilItSays('asked for approval');
  await pause(500);

  console.log('\nA second worker starts, and the first is killed with SIGKILL while the run waits:');
  const second = await startWorker(url, 'second');
  await first.kill();

  console.log('\nThe approval is sent. The second worker notices the death, and finishes the run:');
  await checkout.send('A-1', 'approval', { by: 'accounts' });
  await second.untilItSays('saved the order');
  const ctx = await run.result();
  console.log(`  ${ctx.status}: ${JSON.stringify(ctx.result)}`);
  console.log(`  rows: ${JSON.stringify((await pool.query('SELECT * FROM orders')).rows)}`);
}

async function main(): Promise<void> {
  const postgres = await startPostgres();
  const pool = new Pool({ connectionString: postgres.url() });
  const client = await DBOSClient.create({ systemDatabaseUrl: postgres.url(), systemDatabasePool: pool });
  try {
    await checkOut(postgres.url(), pool, client);
  } finally {
    await Promise.all(workers.map((worker) => worker.kill()));
    await client.destroy();
    await pool.end();
    await postgres.stop();
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
