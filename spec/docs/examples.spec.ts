import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { createDatabase } from '../integration/server.js';
import { ROOT, runCommand, TSC } from '../support/commands.js';
import { PAGES } from './pages.js';

// Under spec/integration, so that the examples find its clients. They import the built package.
const cwd = join(ROOT, 'spec/integration/generated/docs');
const END_OF_BLOCK = '<end of block>';
const withoutTimes = (text) => text.trim().replace(/\d+\.\d ms/g, 'ms');

describe('the examples in the docs', function () {
  this.timeout(180_000);
  const pages = PAGES.filter(({ examples }) => examples.length > 0);

  before('compile', () => {
    runCommand('npm', ['run', '--silent', 'build']);
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(join(cwd, 'node_modules'), { recursive: true });
    symlinkSync(ROOT, join(cwd, 'node_modules/operable'));
    for (const { path, examples } of pages) {
      writeFileSync(
        join(cwd, `${basename(path, '.md')}.mts`),
        examples.map(({ code }) => code).join(`\nconsole.log('${END_OF_BLOCK}');\n`),
      );
    }
    const compilerOptions = { strict: true, module: 'nodenext', target: 'es2022', types: ['node'], skipLibCheck: true };
    writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    runCommand(process.execPath, [TSC, '-p', cwd]);
  });
  after(() => rmSync(cwd, { recursive: true, force: true }));

  for (const { path, examples } of pages) {
    it(`print what ${path} says`, async () => {
      const env = { ...process.env, DATABASE_URL: await createDatabase() };
      const printed = runCommand(process.execPath, [`${basename(path, '.md')}.mjs`], { cwd, env });
      expect(printed.split(END_OF_BLOCK).map(withoutTimes)).to.deep.equal(
        examples.map(({ output }) => withoutTimes(output)),
      );
    });
  }
});
