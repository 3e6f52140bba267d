export { compose, run, runAsync } from './compose.js';
export { configure, type ErrorHandler, type Settings } from './config.js';
export { Context } from './context.js';
export { OperableError, type OperableErrorCode } from './errors.js';
export { formatTrace } from './inspect/format-trace.js';
export { toMermaid } from './inspect/mermaid.js';
export { type DeclaredStep, stepsOf } from './inspect/steps-of.js';
export { operable } from './operable.js';
export { type Err, err, type Ok, ok, type Outcome } from './outcome.js';
export { retry, type RetryOptions } from './wrappers/retry.js';
// A project with `declaration: true` must be able to name each type that the compiler infers for it.
export type { Composition } from './types/composition.js';
export type { ErrorContext, FailureContext, Status, SuccessContext } from './types/context.js';
export type { CallOptions, Next, Operation, OperationClass, StepOptions, Wrapper } from './types/operation.js';
export type { ValidationFailure } from './types/schema.js';
export type { Shape } from './types/shape.js';
export type { TraceNode } from './types/trace.js';
