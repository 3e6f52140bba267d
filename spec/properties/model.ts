// The rules once more, in the plainest form: synchronous, recursive, and sharing no code with the library.

class RollbackFailed {
  constructor(cause) {
    this.cause = cause;
    this.errors = [];
  }
}

const fresh = () => ({ status: 'success', result: {}, tags: [], failedStep: undefined, state: {} });
const snapshot = (ctx) => ({ ...ctx, state: { ...ctx.state } });
const isOn = (ctx) => ctx.status === 'success';

function move(ctx, status, result, tags, blamed) {
  if (status === 'success') ctx.failedStep = undefined;
  else if (isOn(ctx)) ctx.failedStep = blamed;
  ctx.tags = [...new Set([...(status === ctx.status ? ctx.tags : []), ...tags])];
  Object.assign(ctx, { status, result });
}

function caught(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

export function predict(program, hasSignal = true) {
  const events = [];
  const reported = [];
  let aborted = false;

  // An exception is the name of the node that threw it, and where.
  const raise = (name, place) => {
    reported.push(`${name} ${place}`);
    throw `${name} ${place}`;
  };
  const blame = (error) => error.split(' ')[0];
  const isStopped = (scope) => aborted && scope.hearsSignal;
  const checkSignal = (scope) => {
    if (isStopped(scope)) throw 'aborted';
  };
  const isFatal = (scope, error) => isStopped(scope) || error instanceof RollbackFailed;

  function undo(finished, ctx, error) {
    for (const node of finished.splice(0).reverse()) {
      events.push(`undo ${node.name}`);
      if (node.rollback.does !== 'throw') continue;
      if (!(error instanceof RollbackFailed)) error = new RollbackFailed(error ?? ctx.result);
      error.errors.push(caught(() => raise(node.name, 'rollback')));
    }
    return error;
  }

  function settle(finished, parentFinished, ctx, error) {
    if (error || !isOn(ctx)) error = undo(finished, ctx, error);
    if (error) throw error;
    parentFinished.push(...finished);
  }

  function operation({ strict, nodes }, ctx, parentFinished, hearsSignal) {
    const finished = [];
    const scope = { strict, hearsSignal, halted: false };
    settle(
      finished,
      parentFinished,
      ctx,
      caught(() => railway(nodes, ctx, scope, finished)),
    );
  }

  function railway(nodes, ctx, scope, finished) {
    checkSignal(scope);
    for (const node of nodes) {
      if (scope.halted) return;
      if ((node.track === 'failure') === isOn(ctx)) continue;
      const error = caught(() => turn(node, ctx, scope, finished));
      if (error && (scope.strict || isFatal(scope, error))) throw error;
      if (error) move(ctx, 'error', error, [], blame(error));
    }
  }

  function turn(node, ctx, scope, finished) {
    checkSignal(scope);
    if (node.condition) {
      events.push(`if ${node.name}`);
      if (node.condition.does === 'throw') raise(node.name, 'condition');
      if (node.condition.does === 'false') return;
    }
    const error = caught(() => ({ leaf, group, child })[node.type](node, ctx, scope, finished));
    if (node.wrapper?.does === 'skip') return;
    if (node.fastForward) scope.halted = true;
    if (error) throw error;
    if (node.rollback && isOn(ctx)) finished.push(node);
    if (node.type === 'leaf' || node.link === 'called' || node.link === 'unlinked') checkSignal(scope);
  }

  function leaf({ name, action: { does } }, ctx, scope) {
    events.push(`${name} sees ${Object.keys(ctx.state).sort().join()}`);
    ctx.state[name] = true;
    if (does === 'throw') raise(name, 'step');
    if (does === 'halt') scope.halted = true;
    if (does === 'abort') aborted = true;
    if (does === 'succeed') move(ctx, 'success', name, [name]);
    if (does === 'ok') succeedWithObject(ctx, { [`${name}ok`]: true }, [name]);
    if (does === 'fail' || does === 'err') move(ctx, 'failure', name, [name], name);
  }

  function succeedWithObject(ctx, result, tags) {
    if (typeof result === 'object') Object.assign(ctx.state, result);
    move(ctx, 'success', result, tags);
  }

  function child(node, ctx, scope, finished) {
    if (node.link === 'shared' || node.link === 'called')
      return operation(node.operation, ctx, finished, scope.hearsSignal);
    const own = fresh();
    const isLinked = node.link === 'input';
    operation(node.operation, own, isLinked ? finished : [], isLinked && scope.hearsSignal);
    if (node.track === 'failure') return;
    if (isOn(own)) succeedWithObject(ctx, own.result, own.tags);
    else move(ctx, own.status, own.result, own.tags, own.failedStep);
  }

  function group({ name, nodes, wrapper: { does } }, ctx, scope, parentFinished) {
    const finished = [];
    const entry = snapshot(ctx);
    const next = () => caught(() => railway(nodes, ctx, scope, finished));
    const again = (error) => {
      const after = undo(finished, ctx, error);
      if (after !== error) return after;
      Object.assign(ctx, snapshot(entry));
      scope.halted = false;
      return next();
    };

    function wrap() {
      events.push(`enter ${name}`);
      if (does === 'skip') return;
      if (does === 'throwBefore') raise(name, 'wrapper');
      let error = next();
      if (error && isFatal(scope, error)) throw error;
      if (does === 'twice' && !error) error = again();
      if (does === 'retry' && (error || ctx.status === 'error')) error = again(error);
      if (does === 'catch' && error) error = move(ctx, 'failure', 'caught', [], blame(error));
      if (does === 'recover') error = move(ctx, 'success', 'recovered', []);
      if (error) throw error;
      if (does === 'throwAfter') raise(name, 'wrapper');
      if (does === 'failAfter') move(ctx, 'failure', name, [], name);
    }
    settle(finished, parentFinished, ctx, caught(wrap));
  }

  const ctx = fresh();
  const error = caught(() => operation(program, ctx, [], hasSignal));
  const thrown = error instanceof RollbackFailed ? { ...error } : error;
  return { events, reported, ending: error ? { thrown } : ctx };
}
