import { fault } from '../errors.js';
import { asyncStep, CHECK_USE, type PlanNode, RunContext, runTask, wrapperFrame } from '../extension.js';
import type { Context } from '../types/context.js';
import { ANYTHING, checkOptions, type Rule } from '../options.js';
import type { Next, Wrapper } from '../types/operation.js';
import { isAsyncFunction, isObject, type MaybePromise } from '../values.js';
import { runHooks } from './after-commit.js';
import { checkClient, unsupported } from './errors.js';
import type { Adapter } from './group.js';
import { runSavepoint } from './savepoint.js';
import { currentScope } from './scope.js';
import { runTransaction } from './transaction.js';
import { type Database, type Driver, type Isolation, ISOLATIONS, type TransactionOptions } from './types.js';

const OPTIONS: Record<string, Rule> = {
  isolation: [`one of: ${ISOLATIONS.join(', ')}`, (value) => ISOLATIONS.includes(value as Isolation)],
  attempts: ['a whole number from 1', (value) => Number.isInteger(value) && (value as number) > 0],
};

export function connect<Client, Handle, Options extends object = object>(
  adapter: Adapter<Handle>,
): Database<Client, Options> {
  const rules = {
    ...OPTIONS,
    ...Object.fromEntries((adapter.options ?? []).map((name): [string, Rule] => [name, ANYTHING])),
  };
  return {
    get client() {
      const scope = currentScope(adapter.client);
      return (scope ? scope.use() : adapter.client) as Client;
    },

    transaction(options) {
      checkOptions(options ?? {}, rules, 'INVALID_CALL', { operation: 'db.transaction()' });
      return wrapperFor(adapter, { ...options });
    },

    afterCommit(hook) {
      if (typeof hook !== 'function') throw unsupported('db.afterCommit', 'it takes a function, as in () => mail().');
      const scope = currentScope(adapter.client);
      if (!scope) return runTask(runHooks([hook], new RunContext(), false));
      if (isAsyncFunction(hook) && scope.root.frame.run.isSync) throw asyncStep(scope.frame.location);
      scope.hooks.push(hook);
      return undefined;
    },
  };
}

function wrapperFor(adapter: Adapter, options: TransactionOptions): Wrapper {
  function transaction(ctx: Context, next: Next): MaybePromise<void> {
    const frame = wrapperFrame('db.transaction()', ctx, next);
    refuseUndoInside(frame.node);
    const group = { adapter, frame, next, options };
    const parent = currentScope(adapter.client);
    return runTask(parent ? runSavepoint(group, parent) : runTransaction(group));
  }
  // An async function, so that `call` refuses it before any step has run.
  const wrapper = adapter.lock ? transaction : async (ctx: Context, next: Next) => transaction(ctx, next);
  return Object.defineProperties(wrapper, { name: { value: 'transaction' }, [CHECK_USE]: { value: refuseUndoInside } });
}

function refuseUndoInside(node: PlanNode): void {
  if (!node.undoInside) return;
  const message =
    'a transaction cannot have "undoInside", because its ROLLBACK would take back what the rollbacks write. Put the transaction in a group of its own, inside.';
  throw fault('INVALID_STEP', node, message);
}

/** Joins any other client, given a way to run a callback in a transaction and a way to run SQL in it. */
export function fromDriver<Client extends object, Handle = Client, Options extends object = object>(
  driver: Driver<Client, Handle, Options>,
): Database<Client | Handle, Options> {
  const expected = 'an object with a client, transaction(work) and execute(handle, sql)';
  checkClient('fromDriver', expected, driver, 'transaction', 'execute');
  if (!isObject(driver.client) && typeof driver.client !== 'function')
    throw unsupported('fromDriver', `it takes ${expected}.`);
  return connect<Client | Handle, Handle, Options>({
    client: driver.client,
    options: driver.options,
    transaction: (work, options) => driver.transaction(async (handle) => work(handle), options as Options),
    execute: (handle, sql) => driver.execute(handle, sql),
  });
}
