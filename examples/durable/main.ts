// `npm run start:durable` starts a throwaway PostgreSQL server, kills a checkout half way, and resumes it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { startPostgres } from '../support/postgres.js';

async function runWorker(url: string, killAfter?: string): Promise<void> {
  // DBOS's own use of pg prints a deprecation warning, which would only distract here.
  const worker = spawn(process.execPath, ['--no-deprecation', '-r', 'ts-node/register', join(__dirname, 'worker.ts')], {
    env: { ...process.env, DATABASE_URL: url },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  createInterface(worker.stdout).on('line', (line) => {
    console.log(`  ${line}`);
    if (line === killAfter) worker.kill('SIGKILL');
  });
  const [code] = (await once(worker, 'close')) as [number | null];
  if (code) throw new Error('The worker failed.');
}

async function main(): Promise<void> {
  const postgres = await startPostgres();
  try {
    console.log('A worker starts a checkout:');
    await runWorker(postgres.url(), 'wrote the order');
    console.log('It is killed with SIGKILL, in its transaction.\n');
    console.log('A new process resumes it. The card is not charged again, and each row is saved once:');
    await runWorker(postgres.url());
  } finally {
    await postgres.stop();
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
