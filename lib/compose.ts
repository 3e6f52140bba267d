import { MAY_BE_EMPTY } from './definition/plan.js';
import { checkHandlers } from './engine/run-context.js';
import { fault } from './errors.js';
import { operable } from './operable.js';
import { ANYTHING, checkOptions, FUNCTION, type Rule, WRAPPERS } from './options.js';
import type { Checked, Composable, ComposedShape, Composition, RunOptions } from './types/composition.js';
import type { OperationClass } from './types/operation.js';
import type { Loose } from './types/shape.js';

type AnyRunOptions = RunOptions<{ params: object }, unknown, unknown, unknown>;

const RUN_OPTIONS: Record<string, Rule> = {
  // The call checks these, and has the better message.
  params: ANYTHING,
  around: WRAPPERS,
  success: FUNCTION,
  failure: FUNCTION,
  error: FUNCTION,
};

let Base: OperationClass | undefined;

/**
 * Makes an operation out of data steps and other operations, and infers its types from them.
 * Arrays are flattened, and `null`, `undefined` and `false` are skipped.
 */
export function compose<const Steps extends readonly Composable[]>(
  ...steps: Steps & Checked<Steps>
): Composition<ComposedShape<Steps>>;
export function compose(...steps: unknown[]): unknown {
  Base ??= Object.assign(operable(), { [MAY_BE_EMPTY]: true });
  class Composition extends Base {}
  for (const step of steps.flat(Infinity)) {
    // A composition has no methods, so a name could only be a mistake.
    if (typeof step === 'string')
      throw fault('INVALID_STEP', { operation: 'compose()' }, 'it takes functions, not names.');
    if (step !== null && step !== undefined && step !== false) Composition.flow(step as Loose);
  }
  return Composition;
}

/** Runs data steps inside `around`, then calls the one handler for the status, and returns its value. */
export function run<const Steps extends Composable, A, B, C = never>(
  steps: Steps & Checked<[Steps]>,
  options: RunOptions<ComposedShape<[Steps]>, A, B, C>,
): A | B | C;
export function run(steps: Loose, options: Loose): unknown {
  const { params, around, ...handlers } = checked(options, 'run()');
  return compose(steps).call(params, { around }).match(handlers);
}

/** As {@link run}, for steps, wrappers and handlers that may be async. */
export function runAsync<const Steps extends Composable, A, B, C = never>(
  steps: Steps & Checked<[Steps]>,
  options: RunOptions<ComposedShape<[Steps]>, A, B, C>,
): Promise<Awaited<A | B | C>>;
export async function runAsync(steps: Loose, options: Loose): Promise<unknown> {
  const { params, around, ...handlers } = checked(options, 'runAsync()');
  return (await compose(steps).callAsync(params, { around })).match(handlers);
}

function checked(options: unknown, operation: string): AnyRunOptions {
  checkOptions(options, RUN_OPTIONS, 'INVALID_CALL', { operation });
  checkHandlers(options as object, { operation });
  return options as AnyRunOptions;
}
