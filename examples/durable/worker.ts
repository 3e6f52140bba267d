import { DBOS } from '@dbos-inc/dbos-sdk';
import { durable } from 'operable/dbos';
import { fromPg } from 'operable/sql';
import { Pool } from 'pg';
import { Checkout } from './checkout.js';

async function main(url: string): Promise<void> {
  const pool = new Pool({ connectionString: url });
  await pool.query('CREATE TABLE IF NOT EXISTS records (kind TEXT, order_id TEXT)');
  const checkout = durable(new Checkout(fromPg(pool)));

  DBOS.setConfig({
    name: 'shop',
    systemDatabaseUrl: url,
    executorID: 'worker-1',
    applicationVersion: '1',
    logLevel: 'error',
  });
  await DBOS.launch();

  // The launch has resumed this worker's unfinished runs. The same id joins that run, and starts no second one.
  const ctx = await checkout.callAsync({ orderId: 'A-1' }, { id: 'A-1' });
  console.log(`${ctx.status}: ${JSON.stringify(ctx.result)}`);
  console.log(`rows: ${JSON.stringify((await pool.query('SELECT * FROM records')).rows)}`);
  await Promise.all([DBOS.shutdown(), pool.end()]);
}

void main(process.env.DATABASE_URL as string);
