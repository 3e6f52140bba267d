import { context, SpanStatusCode, trace, type Tracer } from '@opentelemetry/api';
import { fault } from '../errors.js';
import { everyRun, itemOf, type Observer, proceedAndJudge, titleOf } from '../extension.js';

const WITH_SPAN = ['operation', 'group', 'each', 'item', 'accepts', 'step', 'catch', 'rollback'];
const PREFIXES: Partial<Record<string, string>> = { rollback: 'undo ', catch: 'catch ', each: 'each ' };

/**
 * Opens an OpenTelemetry span for every operation, group, step and rollback that starts from now on.
 * Exceptions are recorded. Params, state and results are not. A second call replaces the first.
 * @returns A function that turns this off.
 */
export function enableTracing(tracer: Tracer = trace.getTracer('operable')): () => void {
  if (typeof tracer?.startSpan !== 'function') {
    throw fault(
      'INVALID_CALL',
      { operation: 'enableTracing()' },
      'it takes a tracer, such as provider.getTracer(name).',
    );
  }
  const observers = [spansOf(tracer)];
  everyRun.observers = observers;
  return () => {
    if (everyRun.observers === observers) everyRun.observers = undefined;
  };
}

function spansOf(tracer: Tracer): Observer {
  return {
    around(activity, proceed) {
      const { kind, location, frame } = activity;
      if (!WITH_SPAN.includes(kind)) return proceed();
      const attributes = {
        'operable.kind': kind,
        'operable.operation': location.operation,
        'operable.item': itemOf(activity),
      };
      const span = tracer.startSpan(`${PREFIXES[kind] ?? ''}${titleOf(activity)}`, { attributes });

      return proceedAndJudge(
        activity,
        () => context.with(trace.setSpan(context.active(), span), proceed),
        (outcome, thrown) => {
          const { failedStep } = frame.ctx;
          span.setAttribute('operable.outcome', outcome);
          if (failedStep !== undefined && (outcome === 'failure' || outcome === 'error'))
            span.setAttribute('operable.failed_step', failedStep);
          if (outcome === 'error') {
            const error = thrown ? thrown.error : frame.ctx.result;
            span.setStatus({ code: SpanStatusCode.ERROR });
            // Any other value may be the user's data.
            span.recordException(
              error instanceof Error || typeof error === 'string' ? error : 'A value that is not an Error was thrown.',
            );
          }
          span.end();
        },
      );
    },
  };
}
