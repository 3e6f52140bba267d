import { AsyncResource } from 'node:async_hooks';
import { DBOS, type WorkflowHandle } from '@dbos-inc/dbos-sdk';
import { fault, type StepLocation } from '../errors.js';
import { type Context, bindingOf, isOperation, RunContext } from '../extension.js';
import { checkOptions, type Rule } from '../options.js';
import type { InputOf, Shape } from '../types/shape.js';
import type { AnyOperation } from '../types/targets.js';
import { describe, isObject } from '../values.js';
import { applyChanges } from './changes.js';
import { decode, encode } from './codec.js';
import { type Call, type Changes, EXCEPTION, fingerprintOf, FORMAT, type Input } from './format.js';
import { fits, operationChanged, runningHere, runWorkflow } from './workflow.js';

/** The options of a durable call. */
export interface DurableOptions {
  /** Names the run. The same id again gives the first run and its result. Default: a random one. */
  id?: string | undefined;
}

/** The options of `enqueue`. */
export interface EnqueueOptions extends DurableOptions {
  /** A queue from `DBOS.registerQueue`, or its name. */
  queue: string | { readonly name: string };
}

/** A run that some worker will do. */
export interface DurableHandle<S extends Shape = Shape> {
  /** The id of the run, and of its DBOS workflow. */
  readonly id: string;
  /** Waits for the run. Gives its context, or throws its exception. */
  result(): Promise<Context<S>>;
}

/** An operation whose runs outlive their process. */
export interface Durable<S extends Shape = Shape> {
  /** Runs it in this process. */
  callAsync(params: InputOf<S>, options?: DurableOptions): Promise<Context<S>>;
  /** Stores the run for any worker of the queue to take. */
  enqueue(params: InputOf<S>, options: EnqueueOptions): Promise<DurableHandle<S>>;
}

const NAME: Rule = ['a string that is not empty', (value) => typeof value === 'string' && value !== ''];
const QUEUE: Rule = ['a queue or its name', (value) => NAME[1](isObject(value) ? value.name : value)];

/**
 * Registers an operation class or instance as a DBOS workflow. Call it before `DBOS.launch()`.
 * @param options.name The workflow's name, by which stored runs find their code. Default: the name of the class.
 */
export function durable<S extends Shape>(operation: AnyOperation<S>, options: { name?: string } = {}): Durable<S> {
  const here = { operation: 'durable()' };
  if (!isOperation(operation)) throw fault('INVALID_CALL', here, `it takes an operation, not ${describe(operation)}.`);
  checkOptions(options, { name: NAME }, 'INVALID_CALL', here);
  const { plan } = bindingOf(operation).check(false);
  const name = options.name ?? plan.operation;
  if (!options.name && ['Operation', 'Composition'].includes(name)) {
    throw fault(
      'NOT_DURABLE',
      plan,
      'stored runs find their code by name, and it has none. Use durable(Op, { name }).',
    );
  }
  if (DBOS.isInitialized()) throw fault('INVALID_CALL', plan, 'call durable() before DBOS.launch().');
  // DBOS makes its default application version from the source of this function. Keep it as it is.
  const workflow = DBOS.registerWorkflow((input: string) => runWorkflow(operation, input), { name });

  // DBOS lets no step start a workflow. From here, it is a run of its own.
  const topLevel = new AsyncResource('operable');
  const apart = <T>(work: () => T): T => (DBOS.isInStep() ? topLevel.runInAsyncScope(work) : work());
  const knownQueues = new Set<string>();

  async function checkQueue(queue: string): Promise<void> {
    if (knownQueues.has(queue)) return;
    if (!(await topLevel.runInAsyncScope(() => DBOS.retrieveQueue(queue)))) {
      throw fault('INVALID_CALL', plan, `there is no queue ${JSON.stringify(queue)}. Call DBOS.registerQueue() first.`);
    }
    knownQueues.add(queue);
  }

  async function start(params: unknown, { id, queue }: Partial<EnqueueOptions>): Promise<DurableHandle<S>> {
    const stored = encode(new RunContext(params, plan).params, 'params', plan);
    const input: Input = { format: FORMAT, fingerprint: fingerprintOf(operation), params: stored };
    const queueName = typeof queue === 'string' ? queue : queue?.name;
    if (queueName) await checkQueue(queueName);
    const handle = await DBOS.startWorkflow(workflow, { workflowID: id, queueName })(JSON.stringify(input));
    if (id !== undefined && !runningHere.has(id)) {
      // Only some processes ask, so the question must not become a checkpoint of a workflow that is calling.
      await topLevel.runInAsyncScope(() => refuseIfChanged(handle, operation, plan));
    }
    return { id: handle.workflowID, result: () => apart(() => resultOf(handle)) as Promise<Context<S>> };
  }

  return {
    async callAsync(params, given = {}) {
      checkOptions(given, { id: NAME }, 'INVALID_CALL', plan);
      return (await apart(() => start(params, given))).result();
    },
    async enqueue(params, given) {
      checkOptions(given ?? {}, { id: NAME, queue: QUEUE }, 'INVALID_CALL', plan);
      if (!given?.queue) throw fault('INVALID_CALL', plan, 'enqueue() needs a "queue".');
      return apart(() => start(params, given));
    },
  };
}

/** The id may be that of an unfinished run which this code cannot finish. Waiting for it might never end. */
async function refuseIfChanged(
  handle: WorkflowHandle<string>,
  operation: AnyOperation,
  location: StepLocation,
): Promise<void> {
  const run = await handle.getStatus();
  if (!run || ['SUCCESS', 'ERROR'].includes(run.status)) return;
  if (!fits(JSON.parse(run.input?.[0] as string) as Input, operation))
    throw operationChanged(location, handle.workflowID);
}

async function resultOf(handle: WorkflowHandle<string>): Promise<unknown> {
  const output = await handle.getResult().catch(async (error: unknown) => {
    const last = (await DBOS.listWorkflowSteps(handle.workflowID))?.at(-1);
    throw last?.name === EXCEPTION ? decode((JSON.parse(last.output as string) as Required<Call>).returned) : error;
  });
  const ctx = new RunContext();
  applyChanges(ctx, JSON.parse(output) as Changes);
  return ctx;
}
