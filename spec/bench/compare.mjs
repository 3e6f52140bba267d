// node spec/bench/compare.mjs [workload pattern] [contender pattern]. ROUNDS sets the processes per figure.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { CONTENDERS } from './contenders.mjs';
import { writeProgram } from './program.mjs';
import { median, row } from './report.mjs';
import { WORKLOADS } from './workloads.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 7);
const [workloadPattern, contenderPattern] = [2, 3].map((index) => new RegExp(process.argv[index] ?? ''));
const names = Object.keys(CONTENDERS).filter((name) => name === 'hand-written' || contenderPattern.test(name));
const folder = join(import.meta.dirname, 'generated');

function measure(name, workload) {
  const file = join(folder, `${name.replace(/\W+/g, '-')}.js`);
  writeFileSync(file, writeProgram(CONTENDERS[name], workload));
  return JSON.parse(execFileSync(process.execPath, [...(CONTENDERS[name].flags ?? []), file]));
}

mkdirSync(folder, { recursive: true });
console.log(
  `Node ${process.version}, ${cpus().length} x ${cpus()[0].model}. Median of ${ROUNDS} processes, in ns a call (times hand-written).\n`,
);
console.log(`${row('Work', ...names)}\n${row('---', ...names.map(() => '---:'))}`);

for (const [title, workload] of Object.entries(WORKLOADS).filter(([title]) => workloadPattern.test(title))) {
  const times = Object.fromEntries(
    names.filter((name) => workload.isAsync || !CONTENDERS[name].isAsyncOnly).map((name) => [name, []]),
  );
  let expected;
  // The contenders take turns, so that a slow spell of the machine falls on all of them.
  for (let round = 0; round < ROUNDS; round++) {
    for (const name of Object.keys(times)) {
      const { nanoseconds, results } = measure(name, workload);
      assert.deepEqual(results, (expected ??= results), `${name} gave other results for "${title}"`);
      assert.equal(results[0][0][0], workload.failsAt === undefined);
      times[name].push(nanoseconds);
    }
  }
  const ratiosOf = (own) => own.map((time, round) => time / times['hand-written'][round]);
  const cell = (own) => `${median(own).toFixed(0)} (${median(ratiosOf(own)).toFixed(2)})`;
  console.log(row(title, ...names.map((name) => (times[name] ? cell(times[name]) : ''))));
}
