// Node loads the CommonJS build for both `import` and `require`, so that there is one copy of the library.
// The ES module build is for bundlers alone.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
for (const format of ['cjs', 'esm']) {
  execFileSync(process.execPath, [tsc, '-p', `lib/tsconfig.${format}.json`], { stdio: 'inherit' });
}
writeFileSync('dist/esm/package.json', '{ "type": "module", "sideEffects": false }\n');
