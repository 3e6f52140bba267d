import { expect } from 'chai';
import { configure, operable, OperableError } from 'operable';

export const tick = () => new Promise(setImmediate);
export const ticks = (count) => (count > 1 ? tick().then(() => ticks(count - 1)) : tick());
export const noop = () => {};
export const SILENT = { debug: noop, info: noop, warn: noop, error: noop };
export const passThrough = (_ctx, next) => next();

/** A class named Op whose steps are what `register` declares. */
export function define(register) {
  class Op extends operable() {}
  register(Op);
  return Op;
}

/** `log(name, then)` makes a named function that notes its name in `events`, then calls `then`. */
export function recorder() {
  const events = [];
  const log = (name, then = noop) =>
    Object.defineProperty(
      (...args) => {
        events.push(name);
        return then(...args);
      },
      'name',
      { value: name },
    );
  const undoable = (name, then) => [log(name, then), { rollback: log(`undo ${name}`) }];
  return { events, log, undoable };
}

export const throwing = (error) => () => {
  throw error;
};
export const failing = (value) => (ctx) => ctx.fail(value);

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  return expect.fail('Nothing was thrown');
}

export const rejectionOf = (promise) =>
  promise.then(
    () => expect.fail('The promise did not reject'),
    (error) => error,
  );

export function expectFault(error, code, ...phrases) {
  expect(error).to.be.instanceOf(OperableError);
  expect(error.code, error.message).to.equal(code);
  for (const phrase of phrases) expect(error.message).to.include(phrase);
}

export function expectRefusal(action, code, ...phrases) {
  expectFault(thrownBy(action), code, ...phrases);
}

/** The list to which an error handler adds each error from now on. */
export function collectReports() {
  const reported = [];
  configure({ errorHandlers: [(error) => reported.push(error)] });
  return reported;
}

/** The arguments of each call of `console[method]` during `action`. */
export async function captureConsole(method, action) {
  const original = console[method];
  const calls = [];
  console[method] = (...args) => calls.push(args);
  try {
    await action();
    await tick();
  } finally {
    console[method] = original;
  }
  return calls;
}

export const captureConsoleErrors = (action) => captureConsole('error', action);

/** Waits for something that another process does. */
export async function until(condition, seconds = 20) {
  const deadline = Date.now() + seconds * 1000;
  while (!(await condition())) {
    if (Date.now() > deadline) expect.fail(`Gave up waiting for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** False under --disallow-code-generation-from-strings, where every spec must pass with no generated code. */
export const CAN_GENERATE = !process.execArgv.includes('--disallow-code-generation-from-strings');

/** The source of each function that `action` generates. */
export async function sourcesMadeBy(action) {
  const original = Function;
  const sources = [];
  globalThis.Function = new Proxy(original, {
    construct(target, args) {
      const made = Reflect.construct(target, args);
      sources.push(args.join());
      return made;
    },
  });
  try {
    await action();
  } finally {
    globalThis.Function = original;
  }
  return sources;
}

/** Calls an operation until it is hot, checks that code was generated for it where that is allowed, and returns it. */
export async function heat(operation, method = 'call', params = {}) {
  const sources = await sourcesMadeBy(async () => {
    for (let count = 0; count < 200; count++) {
      try {
        await operation[method](params);
      } catch {
        // How the calls end does not matter.
      }
    }
  });
  expect(sources.length > 0, 'generated').to.equal(CAN_GENERATE);
  return operation;
}
