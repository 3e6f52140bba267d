import { execFileSync } from 'node:child_process';

// Generating a client needs no schema engine. Naming any program as one stops Prisma from downloading it.
const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
for (const schema of ['postgres', 'mysql', 'sqlite']) {
  execFileSync(
    process.execPath,
    ['node_modules/prisma/build/index.js', 'generate', `--schema=prisma/${schema}.prisma`],
    { env },
  );
}
