// What type-checking costs: one long operation, and a project of many. Each step reads the last key and gives a new one.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { median, row } from './report.mjs';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const folder = join(import.meta.dirname, 'generated');
const range = (count) => Array.from({ length: count }, (_, index) => index);

/** Each writes an operation from its steps. A step has the key that it reads, the key that it gives, and its failure. */
const CONTENDERS = {
  'Operable pipeline': {
    imports: "import { err, ok, pipeline } from '../../../dist/cjs/index.js';",
    write: (name, steps) =>
      `export class ${name} extends pipeline<{ seed: number }>().step(({ params }) => ok({ ${steps[0].reads}: params.seed }))
      ${steps.map((s) => `.step(({ state }) => (state.${s.reads} > 0 ? ok({ ${s.gives}: 1 }) : err('${s.fails}')))`).join('\n')} {}
      export const use${name} = ${name}.call({ seed: 1 }).result;`,
  },
  neverthrow: {
    imports: "import { err, ok } from 'neverthrow';",
    write: (name, steps) =>
      `export const ${name} = (seed: number) => ok({ ${steps[0].reads}: seed })
      ${steps.map((s) => `.andThen((state) => (state.${s.reads} > 0 ? ok({ ...state, ${s.gives}: 1 }) : err('${s.fails}' as const)))`).join('\n')};`,
  },
  Effect: {
    imports: "import { Effect } from 'effect';",
    write: (name, steps) =>
      `export const ${name} = (seed: number) => Effect.succeed({ ${steps[0].reads}: seed })
      ${steps.map((s) => `.pipe(Effect.bind('${s.gives}', (state) => (state.${s.reads} > 0 ? Effect.succeed(1) : Effect.fail('${s.fails}' as const))))`).join('\n')};`,
  },
};

function measure({ imports, write }, operations, count) {
  const stepsOf = (id) =>
    range(count).map((at) => ({ reads: `k${id}_${at}`, gives: `k${id}_${at + 1}`, fails: `e${id}_${at}` }));
  const file = join(folder, 'types.mts');
  writeFileSync(file, [imports, ...range(operations).map((id) => write(`Op${id}`, stepsOf(id)))].join('\n'));
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --extendedDiagnostics'.split(' ');
  try {
    const reports = range(5).map(() => execFileSync(process.execPath, [tsc, ...flags, file], { encoding: 'utf8' }));
    const figure = (name) => median(reports.map((report) => Number(report.match(`${name}: +([\\d.]+)`)[1])));
    return `${figure('Instantiations').toLocaleString('en')} (${figure('Check time').toFixed(1)} s)`;
  } catch (error) {
    return error.stdout?.match(/TS\d+/)?.[0] ?? 'crashed';
  }
}

mkdirSync(folder, { recursive: true });
const names = Object.keys(CONTENDERS);
console.log(`Instantiations, and the median check time of five runs.\n`);
console.log(`${row('Operations', 'Steps', ...names)}\n${row(...Array(names.length + 2).fill('---:'))}`);
for (const [operations, steps] of [
  [1, 10],
  [1, 30],
  [1, 60],
  [50, 5],
  [100, 5],
  [200, 5],
])
  console.log(row(operations, steps, ...names.map((name) => measure(CONTENDERS[name], operations, steps))));
