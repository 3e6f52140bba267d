export { type Durable, durable, type DurableHandle, type DurableOptions, type EnqueueOptions } from './durable.js';
export { stepKey } from './step-key.js';
export { takeOver } from './take-over.js';
export { sleep, waitFor } from './waits.js';
export { watchWorkers } from './watch-workers.js';
