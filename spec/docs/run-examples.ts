import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { ROOT, runCommand, TSC } from '../support/commands.js';

const END_OF_BLOCK = '<end of block>';
const withoutTimes = (text) => text.trim().replace(/\d+\.\d ms/g, 'ms');

/** Compiles the examples of each page as one module in `cwd`, against the built package, and checks what they print. */
export function itPrintsWhatItSays(pages, cwd, makeEnvironment = () => ({})) {
  before('compile', () => {
    runCommand('npm', ['run', '--silent', 'build']);
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(join(cwd, 'node_modules'), { recursive: true });
    symlinkSync(ROOT, join(cwd, 'node_modules/operable'), 'junction');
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
      const env = { ...process.env, ...(await makeEnvironment()) };
      const printed = runCommand(process.execPath, [`${basename(path, '.md')}.mjs`], { cwd, env });
      expect(printed.split(END_OF_BLOCK).map(withoutTimes)).to.deep.equal(
        examples.map(({ output }) => withoutTimes(output)),
      );
    });
  }
}
