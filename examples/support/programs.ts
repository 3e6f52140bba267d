import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The first of the folders, or else of those on the PATH, that holds the program. */
export function folderOf(program: string, folders: readonly string[] = []): string | undefined {
  return [...folders, ...(process.env.PATH ?? '').split(delimiter)].find((folder) => existsSync(join(folder, program)));
}

/** Installs a conda-forge package under node_modules, once, and gives its folder of programs. Needs micromamba. */
export function fromCondaForge(name: string, version: string): string | undefined {
  const prefix = join(__dirname, '../../node_modules/.cache', `${name}-${version}`);
  if (!existsSync(join(prefix, 'bin'))) {
    if (!folderOf('micromamba')) return undefined;
    execFileSync('micromamba', [
      'create',
      '-qy',
      '-p',
      prefix,
      '--override-channels',
      '-c',
      'conda-forge',
      `${name}=${version}`,
    ]);
  }
  return join(prefix, 'bin');
}
