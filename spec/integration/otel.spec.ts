import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { expect } from 'chai';
import { configure } from 'operable';
import { enableTracing } from 'operable/otel';
import {
  define,
  expectRefusal,
  failing,
  noop,
  passThrough,
  recorder,
  rejectionOf,
  throwing,
  tick,
} from '../support/helpers.js';

describe('operable/otel', () => {
  const { log, undoable } = recorder();
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const tracer = provider.getTracer('spec');
  const spans = () => exporter.getFinishedSpans();
  const pathOf = (span) => {
    const parent = spans().find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId);
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  let disable;

  before(() => context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
  after(() => [context, trace].forEach((api) => api.disable()));
  beforeEach(() => {
    exporter.reset();
    disable = enableTracing(tracer);
  });
  afterEach(() => disable());

  it("nests a span per operation, group, step and rollback, with the user's own above and beneath", async () => {
    const own = () => tick().then(() => tracer.startSpan('own').end());
    const Child = define((op) => op.step(...undoable('a', own)));
    const Op = define((op) =>
      op
        .around(passThrough, () => op.step(Child, { name: 'Child' }))
        .step(log('b', failing()), { if: () => true })
        .step(noop),
    );
    await Promise.all(
      ['one', 'two'].map((name) =>
        tracer.startActiveSpan(name, (span) => Op.callAsync({}, { trace: true }).then(() => span.end())),
      ),
    );
    const paths = [
      '',
      ' > Op',
      ' > Op > passThrough',
      ' > Op > passThrough > Child',
      ' > Op > passThrough > Child > a',
      ' > Op > passThrough > Child > a > own',
      ' > Op > b',
      ' > Op > undo a',
    ];
    expect(spans().map(pathOf)).to.have.members(['one', 'two'].flatMap((root) => paths.map((path) => root + path)));
  });

  it('notes a failure without calling it an error, and records no params, state or result', () => {
    define((op) => op.step(log('pay', (ctx) => ctx.set('key', 'hunter2').fail('hunter2')))).call({
      password: 'hunter2',
    });
    const attributes = { 'operable.operation': 'Op', 'operable.outcome': 'failure', 'operable.failed_step': 'pay' };
    expect(spans().map((span) => [span.attributes, span.status.code, span.events])).to.deep.equal([
      [{ ...attributes, 'operable.kind': 'step' }, SpanStatusCode.UNSET, []],
      [{ ...attributes, 'operable.kind': 'operation' }, SpanStatusCode.UNSET, []],
    ]);
  });

  it('records an exception, strict or not, but not the data in a thrown object', async () => {
    await rejectionOf(define((op) => op.step(() => Promise.reject(new Error('boom')))).callAsync());
    configure({ strict: false });
    define((op) => op.step(throwing({ message: 'hunter2' }))).call();
    const hidden = 'A value that is not an Error was thrown.';
    expect(spans().map(({ events }) => events[0].attributes['exception.message'])).to.deep.equal([
      'boom',
      'boom',
      hidden,
      hidden,
    ]);
    expect(spans().map(({ status }) => status.code)).to.deep.equal(Array(4).fill(SpanStatusCode.ERROR));
  });

  it('turns on and off at any time, even for a hot operation, and uses the global tracer by default', () => {
    const Op = define((op) => op.step(noop));
    disable();
    for (let count = 0; count < 5000; count++) Op.call();
    expect(spans()).to.have.length(0);
    trace.setGlobalTracerProvider(provider);
    const replaced = enableTracing(tracer);
    disable = enableTracing();
    replaced();
    Op.call();
    expect(spans().map((span) => span.instrumentationScope.name)).to.deep.equal(['operable', 'operable']);
    expectRefusal(() => enableTracing(provider), 'INVALID_CALL', 'a tracer');
  });
});
