// Runs `npm ci` in each of the given folders, unless what its lock file names is already there.
import { execSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync } from 'node:fs';

for (const folder of process.argv.slice(2)) {
  const [lock, stamp] = [`${folder}/package-lock.json`, `${folder}/node_modules/.installed-lock`];
  if (existsSync(stamp) && readFileSync(stamp).equals(readFileSync(lock))) continue;
  execSync('npm ci', { cwd: folder, stdio: 'inherit' });
  copyFileSync(lock, stamp);
}
