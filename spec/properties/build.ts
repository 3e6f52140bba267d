import { configure, err, ok, oneOf, operable, parallel, pipeline, retry, sequence, timeout } from 'operable';

const after = (value, then) => (value instanceof Promise ? value.then(then) : then());

function catching(next, handle) {
  try {
    return next()?.catch(handle);
  } catch (error) {
    return handle(error);
  }
}

const ACTIONS = {
  pass: () => {},
  succeed: (ctx, name) => ctx.succeed(name, name),
  ok: (_ctx, name) => ok({ [`${name}ok`]: true }, name),
  fail: (ctx, name) => void ctx.fail(name, name),
  err: (_ctx, name) => err(name, name),
  mark: (ctx, name) => void ctx.set('mark', name),
  halt: (ctx) => void ctx.halt(),
  true: () => true,
  false: () => false,
  abort: (_ctx, _name, world) => world.controller.abort('aborted'),
};

const WRAPPERS = {
  pass: (_ctx, next) => next(),
  skip: () => {},
  lock: (_ctx, next, _raise, name, world) => {
    const unlock = () => world.events.push(`leave ${name}`);
    const failing = (error) => {
      unlock();
      throw error;
    };
    return after(catching(next, failing), unlock);
  },
  twice: (_ctx, next) => after(next(), next),
  retry: retry({ attempts: 2 }),
  throwBefore: (_ctx, _next, raise) => raise(),
  throwAfter: (_ctx, next, raise) => after(next(), raise),
  failAfter: (ctx, next, _raise, name) => after(next(), () => ctx.fail(name)),
  catch: (ctx, next) => catching(next, () => ctx.fail('caught')),
  swallow: (_ctx, next) => catching(next, () => {}),
  recover: (ctx, next) =>
    after(
      catching(next, () => {}),
      () => ctx.succeed('recovered'),
    ),
};

export const NEVER = 3_600_000;

/**
 * Turns a program into a class. `world` holds the events and the abort controller of the current run.
 * If it has `perform`, that runs each piece of async work, and items and branches run at once. If it has `isPipeline`, the class is a pipeline.
 */
export function build({ strict, nodes }, world, allowAsync) {
  const perform = (work) => world.perform?.(work) ?? Promise.resolve().then(work);
  const timed = ({ isAsync }, work) => (allowAsync && isAsync ? (...args) => perform(() => work(...args)) : work);
  const concurrencyOf = (node) => (world.perform || !allowAsync ? node.limit : 1);
  const thrower = (name, place) => () => {
    world.thrown?.push(`${name} ${place}`);
    throw `${name} ${place}`;
  };
  const act = (name, place, does, ctx) => (does === 'throw' ? thrower(name, place)() : ACTIONS[does](ctx, name, world));
  const effect = (name, place, spec, event) =>
    spec &&
    timed(spec, (...args) => {
      world.events.push(event);
      return act(name, place, spec.does, args.at(-1));
    });

  function leaf({ name, action, onlyInItem, onRollback }) {
    return timed(action, (ctx) => {
      world.events.push(`${name} sees ${Object.keys(ctx.state).sort().join()}`);
      ctx.set(name, true);
      if (onRollback) ctx.onRollback(effect(name, 'rollback', onRollback, `forget ${name}`));
      const does = onlyInItem === undefined || onlyInItem === ctx.params.item ? action.does : 'pass';
      world.did?.(name, does, ctx);
      return act(name, 'step', does, ctx);
    });
  }

  function wrapperOf(node) {
    const { name, wrapper } = node;
    if (wrapper.does === 'parallel') return parallel({ concurrency: concurrencyOf(node) });
    if (wrapper.does === 'oneOf') return oneOf();
    if (wrapper.does === 'timeout' && allowAsync) return timeout(NEVER);
    if (wrapper.does === 'timeout' || wrapper.does === 'sequence') return sequence();
    return timed(wrapper, (ctx, next) => {
      world.events.push(`enter ${name}`);
      return WRAPPERS[wrapper.does](ctx, next, thrower(name, 'wrapper'), name, world);
    });
  }

  function nested(node) {
    const Child = build(node.operation, world, allowAsync);
    const call = (...args) => (allowAsync ? Child.callAsync(...args) : Child.call(...args));
    const items = Array.from({ length: node.count }, (_, item) => ({ item }));
    const output = (children) => ok(children.map((child) => child.status));
    return {
      shared: [Child],
      input: [Child, { input: () => ({}) }],
      called: [(ctx) => call(ctx)],
      unlinked: [() => call({})],
      linked: [(parent) => call({}, { parent })],
      all: [(parent) => Promise.all(items.map((params) => call(params, { parent })))],
      each: [
        Child,
        { each: () => items, concurrency: concurrencyOf(node), ...(node.keepGoing && { keepGoing: true, output }) },
      ],
    }[node.link];
  }

  /** `on` is a class, which it changes, or a pipeline or a group of one, from which it makes the next. */
  function declare(on, node) {
    const { name, fastForward, undoInside } = node;
    const options = {
      name,
      fastForward,
      if: effect(name, 'condition', node.condition, `if ${name}`),
      rollback: effect(name, 'rollback', node.rollback, `undo ${name}`),
      catch: effect(name, 'catch', node.catch, `catch ${name}`),
    };
    if (node.type === 'leaf') return on[node.track](leaf(node), options);
    if (node.type === 'group')
      return on.around(wrapperOf(node), (group = on) => node.nodes.reduce(declare, group), { ...options, undoInside });
    const [target, more] = nested(node);
    return on[node.track](target, { ...options, ...more });
  }

  return Object.assign(nodes.reduce(declare, world.isPipeline ? pipeline() : class extends operable() {}), { strict });
}

const nameOf = (error) => (error?.code === 'STATE_CONFLICT' ? 'conflict' : error);

/** Runs `call(signal)` and describes what happened, in the model's terms. */
export async function observe(world, call) {
  const reported = [];
  Object.assign(world, { events: [], controller: new AbortController() });
  configure({ errorHandlers: [(error) => reported.push(nameOf(error))] });
  let ending;
  try {
    const { status, result, tags, failedStep, state } = await call(world.controller.signal);
    ending = { status, result, tags, failedStep, state: { ...state } };
  } catch (error) {
    ending = {
      thrown: error?.code === 'ROLLBACK_FAILED' ? { cause: nameOf(error.cause), errors: error.errors } : nameOf(error),
    };
  }
  return { events: [...world.events], reported: [...reported], ending };
}
