import { join } from 'node:path';
import { expect } from 'chai';
import { fromCondaForge } from '../../examples/support/programs.js';
import { attemptCommand, ROOT, runCommand } from '../support/commands.js';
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

describe(`on Node ${NEWEST_LTS}`, () => {
  it('the core specs pass, and node:sqlite keeps the promises of operable/sql', () => {
    const mocha = join(ROOT, 'node_modules/mocha/bin/mocha.js');
    const env = { ...process.env, NODE_OPTIONS: '--no-strip-types' };
    expect(
      runCommand(node(NEWEST_LTS), [mocha, '--recursive', 'spec/core', 'spec/compat/node-sqlite.ts'], { env }),
    ).to.match(/\d+ passing/);
  });
});
