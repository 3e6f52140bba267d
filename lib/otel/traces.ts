// A durable run stores the span that started it, so that whichever worker does the run adds to that trace.
import { context, isSpanContextValid, trace } from '@opentelemetry/api';
import type { everyRun } from '../extension.js';

export const traces: typeof everyRun.traces = {
  current() {
    const span = trace.getSpanContext(context.active());
    return span && isSpanContextValid(span) ? `${span.traceId}-${span.spanId}-${span.traceFlags}` : undefined;
  },

  resume(stored, work) {
    const [traceId = '', spanId = '', flags] = stored.split('-');
    const parent = { traceId, spanId, traceFlags: Number(flags), isRemote: true };
    const isInIt = trace.getSpanContext(context.active())?.traceId === traceId;
    return isInIt ? work() : context.with(trace.setSpanContext(context.active(), parent), work);
  },
};
