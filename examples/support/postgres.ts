// A throwaway PostgreSQL server on loopback, for the examples and the specs.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { folderOf, fromCondaForge } from './programs.js';
import { createHome, freePort, startServer } from './servers.js';

export interface Postgres {
  /** The URL of a database on this server. */
  url(database?: string): string;
  /** Ends it as a crash would, runs `meanwhile`, and starts it again. */
  restart(meanwhile?: () => unknown): Promise<void>;
  stop(): Promise<void>;
}

const DEBIAN = '/usr/lib/postgresql';

function findPrograms(): string {
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const folder = process.env.POSTGRES_BIN ?? folderOf('initdb', debian.reverse()) ?? fromCondaForge('postgresql', '17');
  if (folder) return folder;
  throw new Error(
    'PostgreSQL was not found. Install it (apt-get install postgresql), or set POSTGRES_BIN to the folder of initdb.',
  );
}

export async function startPostgres(settings: Record<string, string> = {}): Promise<Postgres> {
  const programs = findPrograms();
  const home = createHome('postgres');
  const [port, password] = [await freePort(), randomUUID()];
  writeFileSync(join(home.cwd, 'password'), password);
  const initArguments = '-D data -U postgres --pwfile=password -A password -E UTF8 --no-locale --no-sync';
  execFileSync(join(programs, 'initdb'), initArguments.split(' '), home);

  const all = { listen_addresses: '127.0.0.1', port, unix_socket_directories: '', ...settings };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const start = (): ReturnType<typeof startServer> =>
    startServer(join(programs, 'postgres'), ['-D', 'data', ...flags], {
      home,
      ready: /ready to accept connections/,
      signal: 'SIGQUIT',
    });
  let shutDown = await start();

  return {
    url: (database = 'postgres') => `postgresql://postgres:${password}@127.0.0.1:${port}/${database}`,
    async restart(meanwhile) {
      await shutDown();
      await meanwhile?.();
      shutDown = await start();
    },
    async stop() {
      await shutDown();
      rmSync(home.cwd, { recursive: true, force: true });
    },
  };
}
