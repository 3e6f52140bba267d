import { Client } from 'pg';
import { startPostgres } from '../../examples/support/postgres.js';
import { noop } from '../support/helpers.js';

let server;
let count = 0;

after(() => server?.then((started) => started.stop()));

/** The URL of a new, empty database on the one server that all integration specs share. */
export async function createDatabase() {
  server ??= startPostgres({ fsync: 'off', deadlock_timeout: '20ms', max_connections: '200' });
  const { url } = await server;
  const name = `spec_${++count}`;
  const admin = await connectTo(url());
  await admin.query(`CREATE DATABASE ${name}`);
  await admin.end();
  return url(name);
}

export async function connectTo(url) {
  const client = new Client(url).on('error', noop);
  await client.connect();
  return client;
}
