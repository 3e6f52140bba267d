import { configure, err, ok, operable, retry } from 'operable';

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
  halt: (ctx) => void ctx.halt(),
  true: () => true,
  false: () => false,
  abort: (_ctx, _name, world) => world.controller.abort('aborted'),
};

const WRAPPERS = {
  pass: (_ctx, next) => next(),
  skip: () => {},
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

/** Turns a program into a class. `world` holds the events and the abort controller of the current run. */
export function build({ strict, nodes }, world, allowAsync) {
  const Op = Object.assign(class extends operable() {}, { strict });
  const timed = ({ isAsync }, work) => (allowAsync && isAsync ? async (...args) => work(...(await args)) : work);
  const thrower = (name, place) => () => {
    throw `${name} ${place}`;
  };
  const effect = (name, place, spec, note) =>
    spec &&
    timed(spec, (ctx) => {
      note(ctx);
      return spec.does === 'throw' ? thrower(name, place)() : ACTIONS[spec.does](ctx, name, world);
    });

  function declare(node) {
    const { name, fastForward } = node;
    const options = {
      name,
      fastForward,
      if: effect(name, 'condition', node.condition, () => world.events.push(`if ${name}`)),
      rollback: effect(name, 'rollback', node.rollback, () => world.events.push(`undo ${name}`)),
    };
    if (node.type === 'leaf') {
      const note = (ctx) =>
        ctx.set(name, Boolean(world.events.push(`${name} sees ${Object.keys(ctx.state).sort().join()}`)));
      Op[node.track](effect(name, 'step', node.action, note), options);
    } else if (node.type === 'group') {
      const wrapper = (ctx, next) => {
        world.events.push(`enter ${name}`);
        return WRAPPERS[node.wrapper.does](ctx, next, thrower(name, 'wrapper'), name);
      };
      Op.around(timed(node.wrapper, wrapper), () => node.nodes.forEach(declare), options);
    } else {
      const Child = build(node.operation, world, allowAsync);
      const call = (input) => (allowAsync ? Child.callAsync(input) : Child.call(input));
      const target = { called: call, unlinked: () => call({}) }[node.link] ?? Child;
      Op[node.track](target, node.link === 'input' ? { ...options, input: () => ({}) } : options);
    }
  }

  nodes.forEach(declare);
  return Op;
}

/** Runs `call(signal)` and describes what happened, in the model's terms. */
export async function observe(world, call) {
  const reported = [];
  Object.assign(world, { events: [], controller: new AbortController() });
  configure({ errorHandlers: [(error) => reported.push(error)] });
  let ending;
  try {
    const { status, result, tags, failedStep, state } = await call(world.controller.signal);
    ending = { status, result, tags, failedStep, state: { ...state } };
  } catch (error) {
    ending = { thrown: error?.code === 'ROLLBACK_FAILED' ? { cause: error.cause, errors: error.errors } : error };
  }
  return { events: [...world.events], reported: [...reported], ending };
}
