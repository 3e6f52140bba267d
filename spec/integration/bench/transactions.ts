// A transaction of three statements, beside the client's own way to run one.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { startPostgres } from '../../../examples/support/postgres.js';
import { median, row } from '../../bench/report.mjs';
import { startMysql } from '../mysql-server.js';

const ROUNDS = Number(process.env.ROUNDS ?? 7);

// Each figure has a process of its own, because async-local storage slows every promise in a process.
const rateOf = (...args) => Number(execFileSync(process.execPath, [join(__dirname, 'one-rate.mjs'), ...args]));

async function main() {
  console.log(`Median of ${ROUNDS} rounds, in transactions a second.\n`);
  console.log(
    `${row('Client', 'Commits', 'Its own', 'Operable', 'Ratio')}\n${row('---', '---', '---:', '---:', '---:')}`,
  );
  for (const flushesCommits of [true, false]) {
    const [postgres, mysql] = [
      await startPostgres({ fsync: flushesCommits ? 'on' : 'off' }),
      await startMysql({ flushesCommits }),
    ];
    for (const [client, url] of [
      ['pg', postgres.url()],
      ['Kysely', postgres.url()],
      ['mysql2', mysql.url],
    ]) {
      const rounds = Array.from({ length: ROUNDS }, () => ['own', 'operable'].map((way) => rateOf(client, way, url)));
      const rates = [0, 1].map((at) => median(rounds.map((round) => round[at])).toFixed(0));
      const ratio = median(rounds.map(([own, ours]) => ours / own)).toFixed(2);
      console.log(row(client, flushesCommits ? 'flushed' : 'not flushed', ...rates, ratio));
    }
    await Promise.all([postgres.stop(), mysql.stop()]);
  }
}

void main();
