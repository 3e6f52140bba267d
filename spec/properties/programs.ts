// Random programs, as plain data. `model.ts` interprets one, and `build.ts` turns it into real operations.
import fc from 'fast-check';

const weighted = (weights) =>
  fc.oneof(...Object.entries(weights).map(([value, weight]) => ({ weight, arbitrary: fc.constant(value) })));
const sometimes = (arbitrary, odds) =>
  fc.oneof({ weight: odds, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });
const effect = (weights) => fc.record({ does: weighted(weights), isAsync: fc.boolean() });

const track = weighted({ step: 3, failure: 1 });
const action = effect({ pass: 14, succeed: 3, ok: 3, fail: 2, err: 1, halt: 1, throw: 2, abort: 1 });
const rollback = sometimes(effect({ pass: 6, succeed: 1, throw: 1 }), 1);
const options = {
  rollback,
  condition: sometimes(effect({ true: 4, false: 4, throw: 1 }), 5),
  fastForward: sometimes(fc.constant(true), 14),
};
const WRAPPERS = {
  pass: 4,
  skip: 1,
  twice: 2,
  retry: 3,
  throwBefore: 1,
  throwAfter: 1,
  failAfter: 1,
  catch: 2,
  swallow: 1,
  recover: 1,
};
const wrapper = effect(WRAPPERS);
const leaf = (more) => fc.record({ type: fc.constant('leaf'), track, action, ...more });

function nodes(depth) {
  const kinds = [{ weight: 6, arbitrary: leaf(options) }];
  if (depth > 0) {
    const link = weighted({ shared: 3, input: 2, called: 2, unlinked: 1 });
    kinds.push(
      { weight: 2, arbitrary: fc.record({ type: fc.constant('group'), wrapper, nodes: nodes(depth - 1), ...options }) },
      {
        weight: 2,
        arbitrary: fc.record({
          type: fc.constant('child'),
          track,
          link,
          operation: operation(nodes(depth - 1)),
          ...options,
        }),
      },
    );
  }
  return fc.array(fc.oneof(...kinds), { minLength: 1, maxLength: 5 });
}

const operation = (body) => fc.record({ strict: fc.boolean(), nodes: body });

/** As `nodes`, with loops, branches, linked calls, timeouts and the options around one step. */
function branchingNodes(depth, { wrappers, links, catches }) {
  const more = { ...options, catch: catches ? sometimes(effect(catches), 6) : fc.constant(undefined) };
  const step = leaf({
    ...more,
    action: effect({ pass: 30, succeed: 3, ok: 4, mark: 4, fail: 3, err: 1, halt: 1, throw: 4, abort: 1 }),
    onlyInItem: sometimes(fc.nat(2), 1),
    onRollback: sometimes(effect({ pass: 8, throw: 1 }), 4),
  });
  if (depth === 0) return fc.array(step, { minLength: 1, maxLength: 3 });
  const inner = branchingNodes(depth - 1, { wrappers, links, catches });
  const limit = fc.constantFrom(1, 2, Infinity);
  const group = {
    type: fc.constant('group'),
    wrapper: effect(wrappers),
    nodes: inner,
    limit,
    undoInside: fc.boolean(),
  };
  const items = { count: fc.nat(3), limit, keepGoing: catches ? fc.boolean() : fc.constant(false) };
  const child = { type: fc.constant('child'), track, link: weighted(links), operation: operation(inner), ...items };
  const kinds = [step, fc.record({ ...group, ...more }), fc.record({ ...child, ...more })];
  return fc.array(fc.oneof(...kinds), { minLength: 1, maxLength: 3 });
}

/** Names each node, and mends the shapes that the library refuses. */
function finish(program) {
  let count = 0;
  const visit = (node) => {
    const copy = { ...node, name: `n${++count}` };
    if (node.nodes) copy.nodes = node.nodes.map(visit);
    if (['parallel', 'oneOf'].includes(node.wrapper?.does)) for (const member of copy.nodes) member.track = 'step';
    if (node.wrapper?.does === 'oneOf')
      for (const member of copy.nodes.slice(0, -1)) member.condition ??= { does: 'false', isAsync: false };
    if (node.operation) copy.operation = { ...node.operation, nodes: node.operation.nodes.map(visit) };
    if (node.link === 'shared' && !copy.operation.nodes.some((inner) => inner.track === 'failure')) copy.track = 'step';
    return copy;
  };
  return { ...program, nodes: program.nodes.map(visit) };
}

export const programs = operation(nodes(3)).map(finish);

const ARRANGEMENTS = { sequence: 3, parallel: 12, oneOf: 5, timeout: 3, lock: 3 };
const LINKS = { shared: 1, input: 1, linked: 2, each: 5 };
const CATCHES = { ok: 2, err: 1, pass: 1, throw: 1 };
const branching = (kinds) => operation(branchingNodes(3, kinds)).map(finish);

export const branchingPrograms = branching({
  wrappers: { ...WRAPPERS, ...ARRANGEMENTS },
  links: LINKS,
  catches: CATCHES,
});

/** These also call children in a `Promise.all`, which the model has no order for. */
export const concurrentPrograms = branching({
  wrappers: { ...ARRANGEMENTS, retry: 3, catch: 1 },
  links: { ...LINKS, all: 3 },
  catches: CATCHES,
});

/** Nothing in these handles a failure or an exception. */
export const unforgivingPrograms = branching({ wrappers: ARRANGEMENTS, links: { ...LINKS, all: 3 } }).map(
  function withoutRecovery(body) {
    const mend = (node) => ({
      ...withoutRecovery(node),
      ...(node.track && { track: 'step' }),
      ...(node.operation && { operation: withoutRecovery(node.operation) }),
    });
    return body.nodes ? { ...body, nodes: body.nodes.map(mend) } : body;
  },
);
