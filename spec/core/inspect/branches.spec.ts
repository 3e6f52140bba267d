import { expect } from 'chai';
import { err, formatTrace, ok, oneOf, parallel, sequence, stepsOf } from 'operable';
import { edgesOf } from '../../support/diagrams.js';
import { define, failing, noop, recorder, throwing, ticks } from '../../support/helpers.js';

const { log, undoable } = recorder();
const Item = define((op) =>
  op.step(...undoable('hold', ({ params }) => ticks(params.turns).then(() => params.fails && err()))),
);

describe('a trace of items and branches', () => {
  const drawn = async (Op) => `\n${formatTrace(await Op.callAsync({}, { trace: true })).replace(/ \d+\.\d ms/g, '')}`;

  it('puts each step under its own item or branch, in declared order, however they interleave', async () => {
    const Op = define((op) => {
      op.step(Item, { name: 'Reserve', each: () => [{ turns: 2 }, { turns: 1 }], concurrency: 2 });
      op.around(oneOf(), () =>
        op
          .step(log('card'), { if: noop })
          .step(log('cash'), { if: () => true })
          .step(log('invoice')),
      );
      op.step(log('notify', throwing('boom')), { catch: () => ok() });
      op.around(parallel({ concurrency: 2 }), () => {
        op.around(sequence(), () => op.step(...undoable('a', () => ticks(2))).step(log('b')));
        op.step(log('c', () => ticks(1).then(err))).step(log('d'));
      });
    });
    expect(await drawn(Op)).to.equal(`
✗ Op
├─ ✓ Reserve
│  ├─ ✓ Reserve (item 1)
│  │  └─ ✓ hold
│  └─ ✓ Reserve (item 2)
│     └─ ✓ hold
├─ ✓ oneOf
│  ├─ - card (skipped: condition)
│  ├─ ✓ cash
│  └─ - invoice (skipped: not chosen)
├─ ✗ notify  ← threw here
├─ ↑ notify (catch)  ← recovered here
├─ ✗ parallel
│  ├─ ✓ sequence
│  │  ├─ ✓ a
│  │  └─ ✓ b
│  ├─ ✗ c  ← failed here
│  ├─ - d (skipped: failure track)
│  └─ ↩ undo a
├─ ↩ undo hold (item 2)
└─ ↩ undo hold (item 1)`);
  });

  it('prints a long list in a few lines, with the item that failed, and keeps every item in the tree', async () => {
    const each = () => Array.from({ length: 1000 }, (_, index) => ({ fails: index === 600 }));
    const Op = define((op) => op.step(Item, { name: 'Reserve', each }));
    const lines = (await drawn(Op)).split('\n').map((line) => line.replace(/^[│├└─ ]*/, ''));
    expect(lines).to.have.length.below(30);
    expect(lines).to.include.members([
      '✓ Reserve (595 more items)',
      '✗ Reserve (item 601)',
      '- Reserve (394 more items skipped)',
      '↩ undo hold (item 600)',
      '↩ undo hold (595 more items)',
    ]);
    const { trace } = await Op.callAsync({}, { trace: true });
    expect(trace.children[0].children.filter(({ kind }) => kind === 'operation')).to.have.length(1000);
  });
});

describe('the declared items and branches', () => {
  const Op = define((op) => {
    op.step(Item, { each: log('lines'), keepGoing: true, output: noop });
    op.around(parallel(), () => op.step(log('a')).step(log('b'), { if: log('on') }), { undoInside: true });
    op.around(oneOf(), () => op.step(log('c'), { if: log('card') }).step(log('d', failing()), { catch: noop }));
  });

  it('are in stepsOf', () => {
    const [loop, atOnce, choice] = stepsOf(Op);
    expect(loop).to.include({ kind: 'step', each: 'lines', keepGoing: true, ownContext: true, operation: 'Op' });
    expect([atOnce.runs, atOnce.undoInside, choice.runs]).to.deep.equal(['parallel', true, 'oneOf']);
    expect(choice.steps[1]).to.deep.equal({ kind: 'step', name: 'd', catch: 'noop' });
  });

  it('are drawn as a loop, a fork and a choice', () => {
    const [hold, d] = ['hold<br>undo undo hold', 'd<br>catch noop'];
    expect(edgesOf(Op)).to.have.members([
      ...['Op ==> another item', `another item -->|yes| ${hold}`, 'another item -->|no| at once'],
      ...[`${hold} ==> another item`, `${hold} -.-> another item`],
      ...[
        'at once ==> a',
        'at once ==> on',
        'on -->|yes| b',
        'on -->|no| all done',
        'a ==> all done',
        'b ==> all done',
      ],
      ...['a -.-> failure', 'b -.-> failure', 'all done ==> card', 'card -->|yes| c', `card -->|no| ${d}`],
      ...['c ==> success', 'c -.-> failure', `${d} ==> success`, `${d} -.-> failure`, `${d} -.->|caught| success`],
    ]);
  });
});
