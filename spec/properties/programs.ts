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
const wrapper = effect({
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
});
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

/** Names each node, and mends the one shape that the library refuses: a failure child with no failure steps. */
function finish(program) {
  let count = 0;
  const visit = (node) => {
    const copy = { ...node, name: `n${++count}` };
    if (node.nodes) copy.nodes = node.nodes.map(visit);
    if (node.operation) copy.operation = { ...node.operation, nodes: node.operation.nodes.map(visit) };
    if (node.link === 'shared' && !copy.operation.nodes.some((inner) => inner.track === 'failure')) copy.track = 'step';
    return copy;
  };
  return { ...program, nodes: program.nodes.map(visit) };
}

export const programs = operation(nodes(3)).map(finish);
