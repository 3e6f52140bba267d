// A throwaway MariaDB or MySQL server on loopback.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { folderOf, fromCondaForge } from '../../examples/support/programs.js';
import { createHome, freePort, startServer } from '../../examples/support/servers.js';

function findPrograms() {
  const folder = process.env.MYSQL_BIN ?? folderOf('mariadbd', ['/usr/sbin']) ?? fromCondaForge('mysql-server', '9');
  if (folder) return folder;
  throw new Error(
    'MariaDB was not found. Install it (apt-get install mariadb-server), or set MYSQL_BIN to the folder of mysqld.',
  );
}

export async function startMysql({ flushesCommits = false } = {}) {
  const programs = findPrograms();
  const isMariadb = existsSync(join(programs, 'mariadbd'));
  const program = join(programs, isMariadb ? 'mariadbd' : 'mysqld');
  const home = createHome('mysql');
  const [port, password] = [await freePort(), randomUUID()];
  const base = ['--no-defaults', `--datadir=${home.cwd}/data`];
  if (isMariadb) execFileSync('mariadb-install-db', [...base, '--skip-test-db'], { ...home, stdio: 'pipe' });
  else execFileSync(program, [...base, '--initialize-insecure'], { ...home, stdio: 'pipe' });

  const user = "spec@'127.0.0.1'";
  writeFileSync(
    join(home.cwd, 'init.sql'),
    `CREATE USER ${user} IDENTIFIED BY '${password}';\nGRANT ALL ON *.* TO ${user};\n`,
  );
  const flags = [
    ...base,
    `--init-file=${home.cwd}/init.sql`,
    `--socket=${home.cwd}/socket`,
    `--port=${port}`,
    '--bind-address=127.0.0.1',
    '--skip-name-resolve',
    '--skip-log-bin',
    '--loose-mysqlx=OFF',
    `--innodb-flush-log-at-trx-commit=${Number(flushesCommits)}`,
  ];
  const shutDown = await startServer(program, flags, { home, ready: /ready for connections/, signal: 'SIGKILL' });
  return {
    // MySQL wants a user's first password encrypted. After that it remembers the user, and needs no key.
    serverPublicKey: isMariadb ? undefined : readFileSync(join(home.cwd, 'data/public_key.pem')),
    url: `mysql://spec:${password}@127.0.0.1:${port}/`,
    stop: () => shutDown().then(() => rmSync(home.cwd, { recursive: true, force: true })),
  };
}
