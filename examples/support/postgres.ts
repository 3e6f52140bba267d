// A throwaway PostgreSQL server on loopback, for the examples and the specs.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { folderOf, fromCondaForge } from './programs.js';

export interface Postgres {
  /** The URL of a database on this server. */
  url(database?: string): string;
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

/** PostgreSQL refuses to run as root. */
function unprivilegedUser(): { uid: number; gid: number } | undefined {
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  return process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export async function startPostgres(settings: Record<string, string> = {}): Promise<Postgres> {
  const programs = findPrograms();
  const user = unprivilegedUser();
  const home = mkdtempSync(join(tmpdir(), 'operable-postgres-'));
  const [port, password] = [await freePort(), randomUUID()];
  const options = { ...user, cwd: home };
  writeFileSync(join(home, 'password'), password);
  if (user) chownSync(home, user.uid, user.gid);
  const initArguments = [
    '-D',
    'data',
    '-U',
    'postgres',
    '--pwfile=password',
    '-A',
    'password',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
  ];
  execFileSync(join(programs, 'initdb'), initArguments, options);

  const all = { listen_addresses: '127.0.0.1', port, unix_socket_directories: '', ...settings };
  const flags = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const server = spawn(join(programs, 'postgres'), ['-D', 'data', ...flags], {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const exited = once(server, 'exit');
  const shutDown = (): boolean => server.kill('SIGQUIT');
  process.once('exit', shutDown);

  await new Promise<void>((resolve, reject) => {
    let log = '';
    server.stderr.on('data', function read(chunk: Buffer) {
      log += chunk.toString();
      if (!log.includes('ready to accept connections')) return;
      server.stderr.off('data', read).resume();
      resolve();
    });
    exited.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject);
  });

  return {
    url: (database = 'postgres') => `postgresql://postgres:${password}@127.0.0.1:${port}/${database}`,
    async stop() {
      process.off('exit', shutDown);
      shutDown();
      await exited;
      rmSync(home, { recursive: true, force: true });
    },
  };
}
