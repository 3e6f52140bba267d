import { context, SpanStatusCode, trace, type Tracer } from '@opentelemetry/api';
import { everywhere, type Seam } from '../engine/seam.js';
import { fault } from '../errors.js';
import { observe, titleOf } from '../inspect/observe.js';

const WITH_SPAN = ['operation', 'group', 'accepts', 'step', 'rollback'];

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
  const seams = [spansOf(tracer)];
  everywhere.seams = seams;
  return () => {
    if (everywhere.seams === seams) everywhere.seams = undefined;
  };
}

function spansOf(tracer: Tracer): Seam {
  return {
    around(visit, proceed) {
      const { kind, site, frame } = visit;
      if (!WITH_SPAN.includes(kind)) return proceed();
      const attributes = { 'operable.kind': kind, 'operable.operation': site.operation };
      const span = tracer.startSpan(`${kind === 'rollback' ? 'undo ' : ''}${titleOf(visit)}`, { attributes });

      return observe(
        visit,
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
