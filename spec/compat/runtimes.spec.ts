import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { fromCondaForge } from '../../examples/support/programs.js';
import { PAGES } from '../docs/pages.js';
import { attemptCommand, ROOT, runCommand, TSC } from '../support/commands.js';
import { packedProject, tool, TOUR_ANSWER } from './project.js';

const NEWEST_LTS = '26';

function node(version) {
  if (process.version.startsWith(`v${version}.`)) return process.execPath;
  const folder = process.env[`NODE_${version}_BIN`] ?? fromCondaForge('nodejs', version);
  expect(folder, `Node ${version}: install micromamba, or set NODE_${version}_BIN to its folder`).to.be.a('string');
  return join(folder, 'node');
}

describe('the packed package runs on', () => {
  for (const [runtime, command] of Object.entries({
    'Node 20': () => [node('20')],
    [`Node ${NEWEST_LTS}`]: () => [node(NEWEST_LTS)],
    Bun: () => [tool('bun'), '--no-install'],
    Deno: () => [tool('deno'), 'run', '--allow-read', '--allow-env', '--cached-only'],
  })) {
    it(runtime, () => {
      const [program, ...args] = command();
      const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
      expect(runCommand(program, [...args, 'server.mjs'], { cwd: packedProject().cwd, env }).trim()).to.equal(
        TOUR_ANSWER,
      );
    });
  }

  it('Jest, through require', () => {
    const { status, stderr } = attemptCommand(tool('jest'), ['jest.test.cjs'], { cwd: packedProject().cwd });
    expect([status, stderr.includes('1 passed')], stderr).to.deep.equal([0, true]);
  });
});

describe("the docs' tests pass under", () => {
  /** Writes the docs' block of a language into the project. */
  function write(language, file) {
    const { cwd } = packedProject();
    writeFileSync(join(cwd, file), PAGES.flatMap(({ blocks }) => blocks).find(({ lang }) => lang === language).text);
    return cwd;
  }

  it('Jest', () => {
    const { status, stderr } = attemptCommand(tool('jest'), ['pay.test.js'], { cwd: write('js jest', 'pay.test.js') });
    expect([status, stderr.includes('2 passed')], stderr).to.deep.equal([0, true]);
  });

  it('Vitest, with the types of the chai plugin', () => {
    const cwd = write('ts vitest', 'pay.test.mts');
    symlinkSync(join(__dirname, 'node_modules/vitest'), join(cwd, 'node_modules/vitest'));
    const env = { ...process.env, NO_COLOR: '1' };
    expect(runCommand(tool('vitest'), ['run', 'pay.test.mts'], { cwd, env })).to.include('2 passed');
    const options = [
      '--ignoreConfig',
      '--noEmit',
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--types',
      'node',
    ];
    expect(runCommand(process.execPath, [TSC, ...options, 'pay.test.mts'], { cwd })).to.equal('');
  });
});

describe(`on Node ${NEWEST_LTS}`, () => {
  it('the core specs pass, and node:sqlite keeps the promises of operable/sql', () => {
    const mocha = join(ROOT, 'node_modules/mocha/bin/mocha.js');
    const env = { ...process.env, NODE_OPTIONS: '--no-strip-types' };
    expect(
      runCommand(node(NEWEST_LTS), [mocha, '--recursive', 'spec/core', 'spec/compat/node-sqlite.ts'], { env }),
    ).to.match(/\d+ passing/);
  });
});
