import { expect } from 'chai';
import { compose, operable, retry, stepsOf, toMermaid } from 'operable';
import { z } from 'zod';
import { edgesOf } from '../../support/diagrams.js';
import { define, expectRefusal, noop, passThrough, recorder } from '../../support/helpers.js';

const { log } = recorder();

describe('stepsOf', () => {
  it('gives the declared tree', () => {
    const Child = define((op) => op.flow(log('data')));
    const Op = define((op) => {
      op.step('a', {
        if: 'isOn',
        rollback: () => {},
        around: [retry({ attempts: 2 }), () => {}],
        fastForward: true,
      }).accepts(z.object({}));
      op.around(passThrough, () => op.failure(Child, { input: noop, if: log('wanted') }));
    });
    expect(stepsOf(Op)).to.deep.equal([
      { kind: 'accepts', name: 'accepts' },
      { kind: 'step', name: 'a', if: 'isOn', rollback: '', around: ['retry', 'around'], fastForward: true },
      {
        kind: 'group',
        name: 'passThrough',
        steps: [
          {
            kind: 'failure',
            name: 'Op',
            if: 'wanted',
            ownContext: true,
            operation: 'Op',
            steps: [{ kind: 'flow', name: 'data' }],
          },
        ],
      },
    ]);
  });

  it('constructs nothing, looks into an instance, and stops where an operation nests itself', () => {
    let made = 0;
    class Outer extends operable() {
      child = made++ === 0 && Outer;
    }
    Outer.step('child');
    expect([stepsOf(Outer), made]).to.deep.equal([[{ kind: 'step', name: 'child' }], 0]);
    expect(stepsOf(new Outer())[0].operation).to.equal('Outer');
    expect(stepsOf(define((op) => op.step(op)))).to.deep.equal([{ kind: 'step', name: 'Op', operation: 'Op' }]);
    expectRefusal(() => stepsOf(noop), 'INVALID_CALL', 'a function');
  });
});

describe('toMermaid', () => {
  it('leads each step to the next on each track', () => {
    const Op = define((op) =>
      op
        .step(log('a'))
        .step(log('b'), { if: log('on') })
        .failure(log('x'))
        .step(log('c'), { rollback: log('back'), around: passThrough }),
    );
    const c = 'c<br>in passThrough<br>undo back';
    expect(edgesOf(Op)).to.have.members([
      'Op ==> a',
      'a ==> on',
      'a -.-> x',
      'on -->|yes| b',
      `on -->|no| ${c}`,
      `b ==> ${c}`,
      'b -.-> x',
      `x -.->|recovers| ${c}`,
      'x -.-> failure',
      `${c} ==> success`,
      `${c} -.-> failure`,
    ]);
  });

  it('enters a group on success only, and ends only the innermost operation on fastForward', () => {
    const Child = define((op) =>
      op.around(passThrough, () => op.step(log('b'), { fastForward: true }).failure(log('inner'))),
    );
    const Op = define((op) => op.step(log('a')).step(Child).step(log('c')));
    expect(edgesOf(Op)).to.include.members(['a ==> b', 'a -.-> failure', 'b ==> c', 'b -.-> failure']);
    expect(toMermaid(Op).match(/subgraph/g)).to.have.length(2);
  });

  it('enters a failure child at its failure steps, or with input at its first step', () => {
    const Child = define((op) => op.step(log('b')).failure(log('x')));
    const parent = (options) => define((op) => op.step(log('a')).failure(Child, options));
    expect(edgesOf(parent({}))).to.include.members(['a -.-> x', 'x -.->|recovers| success']);
    expect(edgesOf(parent({ input: noop, if: () => true }))).to.include.members([
      'a -.-> if',
      'if -->|yes| b',
      'b ==> failure',
    ]);
    expect(edgesOf(compose())).to.deep.equal(['Composition ==> success']);
  });

  it('writes every sign in a name as an entity', () => {
    expect(toMermaid(define((op) => op.step(noop, { name: 'é "x" <b>' })))).to.include('["é #34;x#34; #60;b#62;"]');
  });
});
