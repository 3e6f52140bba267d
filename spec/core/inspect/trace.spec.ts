import { expect } from 'chai';
import { configure, Context, formatTrace, ok, retry } from 'operable';
import { z } from 'zod';
import { define, expectRefusal, failing, noop, passThrough, recorder, throwing, tick } from '../../support/helpers.js';

describe('a trace', () => {
  const { log, undoable } = recorder();
  const drawn = async (Op, options = {}, ctx = new Context()) => {
    await Op.callAsync(ctx, { trace: true, ...options }).catch(noop);
    return `\n${formatTrace(ctx).replace(/ \d+\.\d ms/g, '')}`;
  };

  it('is absent unless asked for', () => {
    const ctx = define((op) => op.step(noop)).call({}, { trace: false });
    expect(ctx.trace).to.equal(undefined);
    expectRefusal(() => formatTrace(ctx), 'INVALID_CALL', 'trace: true');
    expectRefusal(() => formatTrace(), 'INVALID_CALL');
  });

  it('is a JSON-safe tree with durations, and none of the data', async () => {
    const Op = define((op) =>
      op.step(log('a', (ctx) => tick(ctx.set('key', 'hunter2').fail('hunter2')))).step(log('b')),
    );
    const { trace } = await Op.callAsync({ password: 'hunter2' }, { trace: true });
    expect(trace.duration).to.be.at.least(trace.children[0].duration).and.be.above(0);
    expect(
      JSON.parse(JSON.stringify(trace, (key, value) => (key === 'duration' ? typeof value : value))),
    ).to.deep.equal({
      kind: 'operation',
      name: 'Op',
      outcome: 'failure',
      duration: 'number',
      children: [
        { kind: 'step', name: 'a', outcome: 'failure', duration: 'number', children: [] },
        { kind: 'step', name: 'b', outcome: 'skipped', reason: 'failure track', duration: 'number', children: [] },
      ],
    });
  });

  it('shows nesting, skips, a recovery, the failing step and the rollbacks', async () => {
    const Child = define((op) => op.step(log('hit', (ctx) => ctx.halt())).step(log('load')));
    const Op = define((op) => {
      op.accepts(z.object({}))
        .failure(log('early'))
        .step(Child, { name: 'Child', input: noop })
        .step(log('calls', (ctx) => Child.call(ctx)));
      op.step(log('maybe'), { if: () => false }).around(noop, () => op.step(log('unwrapped')));
      op.step(log('first', failing()))
        .around(passThrough, noop)
        .failure(log('recover', () => ok()));
      op.around(passThrough, () => op.step(...undoable('reserve')).step(log('charge', failing()))).failure(
        log('explain'),
      );
    });
    expect(await drawn(Op)).to.equal(`
✗ Op
├─ ✓ accepts
├─ - early (skipped: success track)
├─ ✓ Child
│  ├─ ✓ hit
│  └─ - load (skipped: halted)
├─ ✓ calls
│  └─ ✓ Op
│     ├─ ✓ hit
│     └─ - load (skipped: halted)
├─ - maybe (skipped: condition)
├─ ✓ noop
│  └─ - unwrapped (skipped: wrapper)
├─ ✗ first  ← failed here
├─ - passThrough (skipped: failure track)
├─ ↑ recover  ← recovered here
├─ ✗ passThrough
│  ├─ ✓ reserve
│  ├─ ✗ charge  ← failed here
│  └─ ↩ undo reserve
└─ • explain`);
  });

  it('shows retries, exceptions and a failed rollback', async () => {
    const Op = define((op) => {
      op.step(log('hold'), { rollback: throwing('stuck') });
      op.step(
        define((child) => child.step(...undoable('a')).step(log('b', throwing('boom')))),
        { name: 'pay', around: retry({ attempts: 2 }) },
      );
      op.failure(log('explain'));
    });
    expect(await drawn(Op)).to.equal(`
✗ Op
├─ ✓ hold
├─ ✗ retry
│  ├─ ✗ attempt 1
│  │  └─ ✗ pay
│  │     ├─ ✓ a
│  │     ├─ ✗ b  ← threw here
│  │     └─ ↩ undo a
│  └─ ✗ attempt 2
│     └─ ✗ pay
│        ├─ ✓ a
│        ├─ ✗ b  ← threw here
│        └─ ↩ undo a
├─ - explain (skipped: exception)
└─ ✗ undo hold  ← threw here`);
  });

  it('shows a condition only if it throws, an abort, and a chained call on the failure track', async () => {
    const controller = new AbortController();
    configure({ strict: false });
    expect(await drawn(define((op) => op.step(noop, { if: throwing('boom') })))).to.equal(
      '\n✗ Op\n└─ ✗ noop (condition)  ← threw here',
    );
    expect(
      await drawn(
        define((op) => op.step(() => controller.abort()).step(noop)),
        { signal: controller.signal },
      ),
    ).to.include('- noop (skipped: aborted)');
    expect(
      await drawn(
        define((op) => op.failure(noop)),
        {},
        new Context().fail(),
      ),
    ).to.match(/^\n✗ Op.*\n└─ • noop$/);
  });

  it('shows an output only if it throws', async () => {
    const withOutput = (output) =>
      define((op) =>
        op.step(
          define((child) => child.step(noop)),
          { output },
        ),
      );
    expect(await drawn(withOutput(noop))).to.equal('\n✓ Op\n└─ ✓ Op\n   └─ ✓ noop');
    expect(await drawn(withOutput(throwing('boom')))).to.include('✗ Op (output)  ← threw here');
  });

  it('holds a nested call that is traced too', () => {
    const Child = define((op) => op.step(noop));
    const ctx = define((op) => op.step((c) => ok(Child.call(c, { trace: true }).trace))).call({}, { trace: true });
    expect([ctx.result.children[0].name, ctx.trace.children[0].children[0].children[0].name]).to.deep.equal([
      'noop',
      'noop',
    ]);
  });

  it('keeps a name on its line', async () => {
    expect(await drawn(define((op) => op.step(noop, { name: 'a\nb\x1b[2J' })))).to.equal(
      '\n✓ Op\n└─ ✓ a\\x0ab\\x1b[2J',
    );
  });
});
