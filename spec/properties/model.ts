// The rules once more, in the plainest form: synchronous, recursive, and sharing no code with the library.
// Items and branches run in order here, as they do under call().

class RollbackFailed {
  constructor(cause) {
    this.cause = cause;
    this.errors = [];
  }
}

// `moves` is a new object whenever the track is set.
const fresh = () => ({ status: 'success', result: {}, tags: [], failedStep: undefined, state: {}, moves: {} });
const snapshot = (ctx) => ({ ...ctx, state: { ...ctx.state } });
const isOn = (ctx) => ctx.status === 'success';

function move(ctx, status, result, tags, blamed) {
  if (status === 'success') ctx.failedStep = undefined;
  else if (isOn(ctx)) ctx.failedStep = blamed;
  ctx.tags = [...new Set([...(status === ctx.status ? ctx.tags : []), ...tags])];
  Object.assign(ctx, { status, result, moves: {} });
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
  const culprits = {};
  const blame = (error) => culprits[error] ?? error.split(' ')[0];
  const isStopped = (scope) => aborted && scope.hearsSignal;
  const checkSignal = (scope) => {
    if (isStopped(scope)) throw 'aborted';
  };
  const isFatal = (scope, error) => isStopped(scope) || error instanceof RollbackFailed || error === 'conflict';

  function undo(finished, ctx, error) {
    for (const node of finished.splice(0).reverse()) {
      events.push(`${node.verb ?? 'undo'} ${node.name}`);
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
      guarded(ctx, scope, () => holds(node, scope) && turn(node, ctx, scope, finished));
    }
  }

  function guarded(ctx, scope, action) {
    const error = caught(action);
    if (error && (scope.strict || isFatal(scope, error))) throw error;
    if (error) move(ctx, 'error', error, [], blame(error));
  }

  function holds({ name, condition }, scope) {
    checkSignal(scope);
    if (!condition) return true;
    events.push(`if ${name}`);
    if (condition.does === 'throw') raise(name, 'condition');
    return condition.does !== 'false';
  }

  function turn(node, ctx, scope, finished) {
    const { moves } = ctx;
    const error = caught(() =>
      node.catch ? guarded(ctx, scope, () => work(node, ctx, scope, finished)) : work(node, ctx, scope, finished),
    );
    const isException = error ? !isFatal(scope, error) : ctx.status === 'error' && ctx.moves !== moves;
    if (node.catch && isException) {
      const { name } = node;
      events.push(`catch ${name}`);
      // A handler that throws leaves the blame where it was.
      culprits[`${name} catch`] = error && blame(error);
      if (node.catch.does === 'throw') raise(name, 'catch');
      if (node.catch.does === 'ok') return succeedWithObject(ctx, { [`${name}ok`]: true }, [name]);
      if (node.catch.does === 'err') return move(ctx, 'failure', name, [name], error && blame(error));
    }
    if (error) throw error;
  }

  function work(node, ctx, scope, finished) {
    let isSkipped = node.wrapper?.does === 'skip';
    const run = { leaf, group, child: node.link === 'each' ? each : child }[node.type];
    const error = caught(() => (isSkipped = run(node, ctx, scope, finished) === 'skipped' || isSkipped));
    if (isSkipped) return;
    if (node.fastForward) scope.halted = true;
    if (error) throw error;
    if (node.rollback && isOn(ctx)) finished.push(node);
    if (node.type === 'leaf' || ['called', 'unlinked', 'linked'].includes(node.link)) checkSignal(scope);
  }

  function leaf({ name, action, onlyInItem, onRollback }, ctx, scope, finished) {
    const does = onlyInItem === undefined || onlyInItem === ctx.item ? action.does : 'pass';
    events.push(`${name} sees ${Object.keys(ctx.state).sort().join()}`);
    ctx.state[name] = true;
    if (onRollback) finished.push({ name, verb: 'forget', rollback: onRollback });
    if (does === 'mark') ctx.state.mark = name;
    if (does === 'throw') raise(name, 'step');
    if (does === 'halt') scope.halted = true;
    if (does === 'abort') aborted = true;
    if (does === 'succeed') move(ctx, 'success', name, [name]);
    if (does === 'ok') succeedWithObject(ctx, { [`${name}ok`]: true }, [name]);
    if (does === 'fail' || does === 'err') move(ctx, 'failure', name, [name], name);
  }

  function succeedWithObject(ctx, result, tags) {
    if (typeof result === 'object' && !Array.isArray(result)) Object.assign(ctx.state, result);
    move(ctx, 'success', result, tags);
  }

  function child(node, ctx, scope, finished) {
    if (node.link === 'shared' || node.link === 'called')
      return operation(node.operation, ctx, finished, scope.hearsSignal);
    const own = fresh();
    const isLinked = node.link !== 'unlinked';
    operation(node.operation, own, isLinked ? finished : [], isLinked && scope.hearsSignal);
    adopt(node, ctx, own);
  }

  function adopt(node, ctx, own) {
    if (node.track === 'failure') {
      if (!isOn(own)) ctx.moves = {};
    } else if (isOn(own)) succeedWithObject(ctx, own.result, own.tags);
    else move(ctx, own.status, own.result, own.tags, own.failedStep);
  }

  function each(node, ctx, scope, parentFinished) {
    const [finished, children] = [[], []];
    const isOver = (own) => own.status === 'error' || (!isOn(own) && !node.keepGoing);
    let error;
    while (children.length < node.count && !error && !children.some(isOver)) {
      const own = { ...fresh(), item: children.length };
      children.push(own);
      error = caught(() => operation(node.operation, own, finished, scope.hearsSignal));
    }
    const failed = children.find(isOver);
    if (failed && !error) adopt(node, ctx, failed);
    if (failed || error) error = undo(finished, ctx, error);
    if (error) throw error;
    parentFinished.push(...finished);
    if (failed) return;
    if (node.keepGoing)
      move(
        ctx,
        'success',
        children.map(({ status }) => status),
        [],
      );
    else if (node.track !== 'failure')
      move(
        ctx,
        'success',
        children.map(({ result }) => result),
        [],
      );
  }

  function oneOf(nodes, ctx, scope, finished) {
    let chosen;
    guarded(
      ctx,
      scope,
      () => (chosen = nodes.find((node) => holds(node, scope))) && turn(chosen, ctx, scope, finished),
    );
    return chosen ? undefined : 'skipped';
  }

  function parallel(nodes, ctx, scope, finished) {
    const [before, branches] = [snapshot(ctx), []];
    let error;
    for (const node of nodes) {
      const [own, ownScope] = [snapshot(before), { ...scope, halted: false }];
      branches.push(own);
      error = caught(() => railway([node], own, ownScope, finished));
      scope.halted ||= ownScope.halted;
      if (error || !isOn(own)) break;
    }
    const last = branches.at(-1);
    const changes = branches.flatMap(({ state }) =>
      Object.entries(state).filter(([key, value]) => before.state[key] !== value),
    );
    if (!error && isOn(last) && changes.filter(([key]) => key === 'mark').length > 1) {
      reported.push('conflict');
      throw 'conflict';
    }
    Object.assign(ctx.state, Object.fromEntries(changes));
    if (error) throw error;
    for (const own of isOn(last) ? branches : [last])
      if (own.moves !== before.moves) move(ctx, own.status, own.result, own.tags, own.failedStep);
  }

  function group({ name, nodes, undoInside, wrapper: { does } }, ctx, scope, parentFinished) {
    const finished = [];
    const entry = snapshot(ctx);
    let outcome;
    const next = () => {
      const error = caught(() => (outcome = ({ oneOf, parallel }[does] ?? railway)(nodes, ctx, scope, finished)));
      return undoInside && (error || !isOn(ctx)) ? undo(finished, ctx, error) : error;
    };
    const again = (error) => {
      const after = undo(finished, ctx, error);
      if (after !== error) return after;
      Object.assign(ctx, snapshot(entry));
      scope.halted = false;
      return next();
    };

    function wrap() {
      if (!['sequence', 'parallel', 'oneOf', 'timeout'].includes(does)) events.push(`enter ${name}`);
      if (does === 'skip') return;
      if (does === 'throwBefore') raise(name, 'wrapper');
      let error = next();
      if (does === 'lock') events.push(`leave ${name}`);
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
    return outcome;
  }

  const ctx = fresh();
  const error = caught(() => operation(program, ctx, [], hasSignal));
  const thrown = error instanceof RollbackFailed ? { ...error } : error;
  const { status, result, tags, failedStep, state } = ctx;
  return { events, reported, ending: error ? { thrown } : { status, result, tags, failedStep, state } };
}
