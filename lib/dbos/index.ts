export { type Durable, durable, type DurableHandle, type DurableOptions, type EnqueueOptions } from './durable.js';
export { takeOver } from './take-over.js';
