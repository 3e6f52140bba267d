import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect } from 'chai';
import { compose, err, formatTrace, ok, operable, pipeline, sequence, stepsOf, toMermaid } from 'operable';
import { z } from 'zod';
import { captureConsole, define, expectRefusal, noop, recorder, ticks } from '../support/helpers.js';

describe('pipeline', () => {
  const { events, log, undoable } = recorder();
  beforeEach(() => (events.length = 0));

  it("validates with its schema, and gives its steps that schema's output", () => {
    class Double extends pipeline(z.object({ n: z.coerce.number() })).step(({ params }) => ok(params.n * 2)) {}
    expect([Double.call({ n: '4' }).result, new Double().call({ n: 'x' }).tags]).to.deep.equal([8, ['validation']]);
    expectRefusal(() => pipeline(undefined), 'INVALID_STEP', 'Standard Schema');
    expectRefusal(() => pipeline().call(), 'NO_STEPS');
  });

  it('leaves a shared beginning as it was, also one that has a name and has been called', () => {
    class Start extends pipeline().step(log('start')) {}
    Start.call();
    const [A, B] = [Start.step(log('a')), Start.around(sequence(), (group) => group.step(log('b')))];
    for (const Op of [A, B, Start]) Op.call();
    expect(events).to.deep.equal(['start', 'start', 'a', 'start', 'b', 'start']);
  });

  it('nests, composes, and shows in traces and diagrams as the same class does', () => {
    class Op extends pipeline()
      .around(sequence(), (group) => group.step(...undoable('a')).step(log('b', () => err('no'))))
      .failure(log('c')) {}
    const Class = define((op) =>
      op.around(sequence(), () => op.step(...undoable('a')).step(log('b', () => err('no')))).failure(log('c')),
    );
    const seen = (each) => [
      stepsOf(each),
      toMermaid(each),
      formatTrace(operable().step(each).call({}, { trace: true })).replace(/[\d.]+ ms/g, ''),
      compose(each).call().toJSON(),
    ];
    expect(seen(Op)).to.deep.equal(seen(Class));
  });

  it('refuses a callback that does not return all that it built', () => {
    let earlier;
    pipeline().around(sequence(), (group) => (earlier = group));
    for (const build of [
      undefined,
      (group) => void group.step(noop),
      (group) => (group.step(noop), group.step(noop)),
      () => earlier,
    ])
      expectRefusal(() => pipeline().around(sequence(), build), 'INVALID_STEP', 'returns all that it built');
  });

  it('refuses a static block, and warns of one that a compiler has moved out of its class', async () => {
    const Start = pipeline().step(noop);
    const withBlock = () =>
      class Lost extends Start {
        static {
          this.step(noop);
        }
      };
    expectRefusal(withBlock, 'INVALID_STEP', 'Lost', 'static {}');

    setFlagsFromString('--expose-gc');
    const gc = runInNewContext('gc');
    class Moved extends Start {}
    class Used extends Start {}
    const warnings = await captureConsole('warn', async () => {
      await new Promise((resolve) => setImmediate(() => resolve(void [Used.step(noop).call(), Moved.step(noop)])));
      // V8 remembers the last few classes that it has met.
      for (let count = 0; count < 20; count++) pipeline().step(noop).call();
      for (let pass = 0; pass < 5; pass++) await ticks(2).then(() => gc());
    });
    expect(warnings.map(([message]) => message.split(':')[0])).to.deep.equal(['Likely mistake in Moved']);
  });
});
