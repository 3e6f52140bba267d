// What the throwaway database servers have in common.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Where a server's programs run, and as whom. */
export interface Home {
  cwd: string;
  uid?: number;
  gid?: number;
}

/** A new temporary folder. The servers refuse to run as root, so for root it belongs to `nobody`. */
export function createHome(name: string): Home {
  const cwd = mkdtempSync(join(tmpdir(), `operable-${name}-`));
  if (process.getuid?.() !== 0) return { cwd };
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody']))) as [number, number];
  chownSync(cwd, uid, gid);
  return { cwd, uid, gid };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Starts a server and waits for `ready` in its log. Gives a function that ends it at once, with `signal`. */
export async function startServer(
  program: string,
  args: string[],
  { home, ready, signal }: { home: Home; ready: RegExp; signal: NodeJS.Signals },
): Promise<() => Promise<void>> {
  const server = spawn(program, args, { ...home, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(server, 'exit');
  const shutDown = (): boolean => server.kill(signal);
  process.once('exit', shutDown);

  await new Promise<void>((resolve, reject) => {
    let log = '';
    server.stderr.on('data', function read(chunk: Buffer) {
      log += chunk.toString();
      if (!ready.test(log)) return;
      server.stderr.off('data', read).resume();
      resolve();
    });
    exited.then(() => reject(new Error(`${program} did not start:\n${log}`)), reject);
  });

  return async () => {
    process.off('exit', shutDown);
    shutDown();
    await exited;
  };
}
