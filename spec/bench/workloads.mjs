/** `levels` lists the number of steps at each depth. `failsAt` is the step, from 0, that the params make fail. */
export const WORKLOADS = {
  'whole operation': { levels: [10], isWhole: true },
  '1 step': { levels: [1] },
  '10 steps': { levels: [10] },
  '10 steps, failing half way': { levels: [10], failsAt: 5 },
  '10 data steps': { levels: [10], isData: true },
  '10 steps, nested three deep': { levels: [3, 3, 4] },
  '10 steps with rollbacks': { levels: [10], hasRollbacks: true },
  '10 steps, 5 rolled back': { levels: [10], hasRollbacks: true, failsAt: 5 },
  'async, whole operation': { levels: [10], isWhole: true, isAsync: true },
  'async, 1 step': { levels: [1], isAsync: true },
  'async, 10 steps': { levels: [10], isAsync: true },
  'async, failing half way': { levels: [10], isAsync: true, failsAt: 5 },
};

export const OPERATIONS = 8;

/**
 * The work of one operation, as source text that each contender puts in its own form. No two steps share
 * source or keys. A step may refuse its params; otherwise it stores a value that depends on the step before.
 */
export function describeSteps({ levels, isData }, operation) {
  const count = levels.reduce((sum, level) => sum + level);
  const [params, state] = isData ? ['data', 'data'] : ['params', 'state'];
  return Array.from({ length: count }, (_, index) => ({
    name: `step${operation}_${index}`,
    key: `k${operation}_${index}`,
    refuses: `${params}.failsAt === ${index}`,
    reason: `'refused ${operation}.${index}'`,
    value: `${index ? `${state}.k${operation}_${index - 1}` : `${params}.seed${operation}`} + ${index + 1}`,
    undo: `ledger.undone += state.k${operation}_${index}`,
    isLast: index === count - 1,
  }));
}

/** Source for nested levels, innermost first. `level(name, steps, inner)` writes one; the outermost is `name`. */
export function nest({ levels }, steps, name, level) {
  let start = 0;
  const nameAt = (depth) => (depth < levels.length ? `${name}${'Inner'.repeat(depth)}` : undefined);
  return levels
    .map((size, depth) => level(nameAt(depth), steps.slice(start, (start += size)), nameAt(depth + 1)))
    .reverse()
    .join('\n');
}
