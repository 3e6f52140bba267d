import { expect } from 'chai';
import fc from 'fast-check';
import { ok } from 'operable';
import { collectReports, define, failing, noop, throwing, ticks } from '../../support/helpers.js';
import { MYSQL_CLIENTS, POSTGRES_CLIENTS } from './clients.js';
import { mysql, postgres, useDatabase } from './databases.js';

const SETTINGS = { seed: Number(process.env.SEED ?? 12), numRuns: Number(process.env.RUNS ?? 60) };

const write = fc.record({
  how: fc.constantFrom('at once', 'lazily', 'twice on one handle', 'on the outer handle'),
  pause: fc.nat(2),
});
const ending = fc.constantFrom(...Array(6).fill('pass'), 'fail', 'throw');

/** A scope is a list of steps. A step is a Promise.all over writes, inner scopes and, now and then, a rejection. */
function scopes(depth) {
  const parts =
    depth > 0
      ? fc.oneof(
          write,
          fc.record({
            scope: scopes(depth - 1),
            isLinked: fc.boolean(),
            isRecovered: fc.constantFrom(true, true, true, false),
          }),
        )
      : write;
  const step = fc.record({
    parts: fc.array(parts, { minLength: 1, maxLength: 3 }),
    rejects: fc.constantFrom(...Array(9).fill(false), true),
  });
  return fc.record({ steps: fc.array(step, { minLength: 1, maxLength: 2 }), ending });
}

/** Runs a tree, and notes for each row the scope whose code wrote it, and for each scope whether its call ended well. */
async function run(world, tree) {
  const [writes, running] = [[], []];

  function operationOf({ steps, ending }, scope) {
    const insert = (handle) => world.save(handle, `row ${writes.push(scope)}`);
    async function start(part, parent) {
      if (part.scope) {
        const inner = { outer: scope, hasEndedWell: false };
        const call = operationOf(part.scope, inner).callAsync({}, part.isLinked ? { parent } : {});
        const child = await call.catch((error) =>
          part.isRecovered && error === 'thrown' ? undefined : throwing(error)(),
        );
        if (!child?.isSuccess && !part.isRecovered) throw 'thrown';
        return;
      }
      const handle = part.how === 'on the outer handle' ? (scope.outer ?? scope).handle : world.db.client;
      const builder = part.how === 'lazily' && insert(handle);
      // Where the client is not lazy, this may reject before it is awaited.
      if (builder.constructor === Promise) builder.catch(noop);
      if (part.pause) await ticks(part.pause);
      await (builder || insert(handle));
      if (part.how === 'twice on one handle') await insert(handle);
    }
    const tracked = (promise) => (running.push(promise.catch(noop)), promise);
    const steady =
      ({ parts, rejects }) =>
      (ctx) =>
        Promise.all([...parts.map((part) => tracked(start(part, ctx))), rejects && Promise.reject('thrown')]);
    const last = { pass: noop, fail: failing(), throw: throwing('thrown') }[ending];
    const Inner = world.atomic(() => void (scope.handle = world.db.client), ...steps.map(steady), last);
    return define((op) => op.step(Inner).step(() => ok((scope.hasEndedWell = true))));
  }

  const ending = await operationOf(tree, {})
    .callAsync()
    .then(
      ({ status }) => status,
      (error) => error.code ?? error,
    );
  while (running.length > 0) await running.pop();
  const isKept = (scope) => !scope || (scope.hasEndedWell && isKept(scope.outer));
  return { ending, expected: writes.flatMap((scope, index) => (isKept(scope) ? `row ${index + 1}` : [])) };
}

for (const [name, database, clients] of [
  ['PostgreSQL', postgres, POSTGRES_CLIENTS],
  ['MySQL or MariaDB', mysql, MYSQL_CLIENTS],
]) {
  for (const [client, open] of Object.entries(clients)) {
    describe(`random trees of transactions, with ${client} on ${name}`, function () {
      this.timeout(0);
      const world = useDatabase(database, open);

      it('save exactly the rows of the scopes that ended well, or none', async () => {
        const endings = new Set();
        collectReports();
        const check = async (tree) => {
          await world.look('DELETE FROM notes');
          const { ending, expected } = await run(world, tree);
          expect(ending).to.be.oneOf(['success', 'failure', 'thrown', 'TRANSACTION_ABORTED']);
          expect(await world.rows()).to.have.members(expected);
          endings.add(ending);
        };
        await fc.assert(fc.asyncProperty(scopes(2), check), SETTINGS);
        expect([...endings]).to.include.members(['success', 'failure', 'thrown']);
      });
    });
  }
}
