// How long the run of a worker that is killed or frozen stands still, with the defaults of watchWorkers.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { DBOS } from '@dbos-inc/dbos-sdk';
import { operable } from 'operable';
import { durable, watchWorkers } from 'operable/dbos';
import { startPostgres } from '../../examples/support/postgres.js';
import { median, row } from './report.mjs';

const ROUNDS = 5;

async function work(url, executorID) {
  const announce = async () => {
    process.send('began');
    if (executorID !== 'successor') await new Promise(() => {});
  };
  const job = durable(operable().step(announce), { name: 'job' });
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl: url, executorID, logLevel: 'error' });
  await DBOS.launch();
  watchWorkers();
  if (executorID === 'successor') process.send('ready');
  else await job.callAsync({});
}

async function startWorker(url, id) {
  const worker = fork(__filename, [url, id], { execArgv: ['--no-deprecation', '-r', 'ts-node/register'] });
  await once(worker, 'message');
  return worker;
}

async function main() {
  const postgres = await startPostgres();
  const successor = await startWorker(postgres.url(), 'successor');
  console.log(`${row('The worker gets', 'Seconds until another runs its step')}\n${row('---', '---:')}`);
  for (const signal of ['SIGKILL', 'SIGSTOP']) {
    const seconds = [];
    for (let round = 0; round < ROUNDS; round++) {
      const worker = await startWorker(postgres.url(), `${signal} ${round}`);
      await pause(1000 + 200 * round);
      const start = performance.now();
      worker.kill(signal);
      await once(successor, 'message');
      seconds.push((performance.now() - start) / 1000);
      worker.kill('SIGKILL');
    }
    console.log(row(signal, median(seconds).toFixed(1)));
  }
  successor.kill('SIGKILL');
  await postgres.stop();
}

void (process.send ? work(...process.argv.slice(2)) : main());
