import { DBOS } from '@dbos-inc/dbos-sdk';
import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { expect } from 'chai';
import { configure, retry } from 'operable';
import { sleep } from 'operable/dbos';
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
  thrownBy,
  tick,
} from '../support/helpers.js';
import { crashAndResume, withDurable } from './dbos/launch.js';
import { createDatabase } from './server.js';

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
  const recordedOn = ({ events }) => events.map(({ attributes }) => attributes['exception.message']);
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
    expect(spans().map(recordedOn)).to.deep.equal([['boom'], [], [hidden], []]);
    expect(spans().map(({ status }) => status.code)).to.deep.equal(Array(4).fill(SpanStatusCode.ERROR));
  });

  it('gives each span on its way the type and the message, and records it each time that it is thrown', async () => {
    class Declined extends Error {}
    const Inner = define((op) => op.step(log('pay', throwing(new Declined('no')))));
    await rejectionOf(
      define((op) =>
        op.step(
          log('call', () => Inner.callAsync()),
          { around: retry({ attempts: 2 }) },
        ),
      ).callAsync(),
    );
    thrownBy(() => define((op) => op.step(noop, { if: (ctx) => ctx.getOrThrow('key') })).call());
    const summary = (span) => [
      span.name,
      span.attributes['error.type'],
      span.status.message.slice(0, 2),
      span.events.length,
    ];
    const attempt = [
      ['pay', 'Declined', 'no', 1],
      ['Op', 'Declined', 'no', 0],
      ['call', 'Declined', 'no', 0],
    ];
    expect(spans().map(summary)).to.deep.equal([
      ...attempt,
      ...attempt,
      ['retry', 'Declined', 'no', 0],
      ['Op', 'Declined', 'no', 0],
      ['Op', 'MISSING_STATE', 'Op', 1],
    ]);
  });

  it('leaves messages out, or rewrites them, in the stack too', () => {
    const secret = 'Failed query\n    at hunter2:1:1';
    for (const [errorMessages, message] of [
      [false, undefined],
      [(error) => error.message.split('\n')[0], 'Failed query'],
      [throwing(new Error(secret)), 'The errorMessages function threw.'],
    ]) {
      for (const thrown of [new TypeError(secret), secret]) {
        exporter.reset();
        disable = enableTracing(tracer, { errorMessages });
        thrownBy(() => define((op) => op.step(throwing(thrown))).call());
        expect(JSON.stringify(spans().map(({ events, status }) => [events, status]))).not.to.include('hunter2');
        const [{ status, events }] = spans();
        expect([status.message, ...recordedOn({ events })]).to.deep.equal([message, message]);
        if (thrown !== secret) expect(events[0].attributes['exception.stacktrace']).to.include('otel.spec.ts');
      }
    }
    expectRefusal(() => enableTracing(tracer, { errorMessages: 'no' }), 'INVALID_CALL', '"errorMessages"');
  });

  it('shows what a durable run did, under its id, in the trace that queued it', async function () {
    this.timeout(60_000);
    const Child = define((op) => op.step(...undoable('a')));
    const url = await createDatabase();
    const operations = [
      define((op) =>
        op
          .step(Child, { name: 'Child' })
          .step(sleep(1))
          .step(log('b', throwing(new Error('boom')))),
      ),
      define((op) => op.step(...undoable('a')).step(log('drop', () => DBOS.cancelWorkflow(DBOS.workflowID)))),
    ];
    await withDurable(url, operations, async (op, dropped) => {
      const enqueue = (span) => op.enqueue({}, { id: 'traced', queue: 'quick' }).finally(() => span.end());
      await rejectionOf((await tracer.startActiveSpan('request', enqueue)).result());
      const inRun = ['', ' > Child', ' > Child > a', ' > sleep', ' > b', ' > undo a'];
      expect(spans().map(pathOf)).to.have.members(['request', ...inRun.map((path) => `request > Op${path}`)]);
      expect(spans().filter(({ attributes }) => attributes['operable.run_id'] === 'traced')).to.have.length(6);
      expect(spans().flatMap(recordedOn)).to.deep.equal(['boom']);

      exporter.reset();
      await rejectionOf(crashAndResume(url, op, 'traced', 3));
      const replays = spans().map(({ name, attributes }) => [name, attributes['operable.replayed']]);
      expect(replays).to.deep.equal([
        ['Child', true],
        ['b', undefined],
        ['undo a', undefined],
        ['Op', undefined],
      ]);

      exporter.reset();
      await rejectionOf(dropped.callAsync({}));
      expect(spans().map(({ name }) => name)).to.deep.equal(['a', 'drop', 'Op']);
    });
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
