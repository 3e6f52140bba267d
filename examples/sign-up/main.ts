// `npm start` runs three cases. `npm start -- '{"name":"Ada"}'` runs the given params.
import { type Context, formatTrace } from 'operable';
import type { Database } from 'operable/sql';
import { type Sql, withDatabase } from './database.js';
import { defineOperations, type Signup } from './sign-up.js';

function parseParams(args: string[]): Signup['params'] | undefined {
  if (args.length === 0) return undefined;
  let params: unknown;
  try {
    params = JSON.parse(args.join(' '));
  } catch {
    // Refused below, with an example.
  }
  // Whether the object's values are right is for the operation's schema to say.
  if (typeof params === 'object' && params && !Array.isArray(params)) return params as Signup['params'];
  throw new Error(`The params must be a JSON object, as in: npm start -- '{"name":"Ada"}'`);
}

async function show(db: Database<Sql>, ctx: Context<Signup>): Promise<Context<Signup>> {
  console.log(formatTrace(ctx));
  console.log(`${ctx.status}: ${JSON.stringify(ctx.result)}`);
  for (const table of ['students', 'points', 'waiting_list']) {
    console.log(`  ${table}: ${JSON.stringify((await db.client.query(`SELECT * FROM ${table}`)).rows)}`);
  }
  return ctx;
}

async function main(): Promise<void> {
  const given = parseParams(process.argv.slice(2));
  await withDatabase(process.env.DATABASE_URL, async (db) => {
    const { SignUp, WaitList } = defineOperations(db);
    const signUp = async (params: Signup['params']): Promise<Context<Signup>> =>
      show(db, await SignUp.callAsync(params, { trace: true }));
    if (given) return void (await signUp(given));

    console.log('1. A success: Ada signs up, and gets the last points.\n');
    await signUp({ name: 'Ada', homeSchooled: true });
    console.log("\n2. A failure: no points are left, so Grace's two new rows are rolled back.\n");
    const failed = await signUp({ name: 'Grace', homeSchooled: true });
    console.log('\n3. A recovery: a chained operation puts her on the waiting list.\n');
    await show(db, await WaitList.callAsync(failed, { trace: true }));
  });
}

main().catch((error: Error & { code?: string }) => {
  console.error(error.message || error.code);
  process.exitCode = 1;
});
