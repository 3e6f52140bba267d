import { expect } from 'chai';
import { operable } from 'operable';
import { define, expectRefusal, noop, passThrough, recorder, throwing, thrownBy } from '../support/helpers.js';

describe('inheritance', () => {
  const { events, log } = recorder();
  const orderOf = (Op) => {
    events.length = 0;
    Op.call();
    return events.join(' ');
  };
  const bracket = log('(', (_ctx, next) => {
    next();
    events.push(')');
  });
  class Parent extends operable() {
    static {
      this.step('a');
      this.around(bracket, () => this.step(log('b')).step(log('c')), { name: 'group' });
      this.step(log('d'));
    }
    static a = log('a');
  }
  const child = () => class Child extends Parent {};

  it('changes the child alone, whether it is empty, overrides a method or adds a step', () => {
    class Overriding extends Parent {
      static a = log('A');
    }
    expect(orderOf(child())).to.equal('a ( b c ) d');
    expect(orderOf(Overriding)).to.equal('A ( b c ) d');
    expect(orderOf(child().step(log('e')))).to.equal('a ( b c ) d e');
    expect(orderOf(Parent)).to.equal('a ( b c ) d');
  });

  it('gives an inherited function the subclass as `this`', () => {
    const Base = define((op) =>
      op.step(function (ctx) {
        ctx.succeed(this);
      }),
    );
    class Sub extends Base {}
    expect(Sub.call().result).to.equal(Sub);
  });

  for (const [options, order] of [
    [{ before: 'a' }, 'x a ( b c ) d'],
    [{ after: 'd' }, 'a ( b c ) d x'],
    [{ before: 'b' }, 'a ( x b c ) d'],
    [{ after: 'c' }, 'a ( b c x ) d'],
    [{ after: 'group' }, 'a ( b c ) x d'],
    [{ replace: 'c' }, 'a ( b x ) d'],
    [{ replace: 'group' }, 'a x d'],
    [{ replace: 'a', name: 'a' }, 'x ( b c ) d'],
  ]) {
    it(`places a step with ${JSON.stringify(options)}`, () => {
      expect(orderOf(child().step(log('x'), options))).to.equal(order);
      expect(orderOf(Parent)).to.equal('a ( b c ) d');
    });
  }

  it('places a group, and anchors inside it', () => {
    const Child = child();
    Child.around(bracket, () => Child.step(log('y')).step(log('x'), { before: 'y' }), { before: 'c' });
    expect(orderOf(Child)).to.equal('a ( b ( x y ) c ) d');
  });

  it('runs a function and not the method whose name it takes', () => {
    expect(orderOf(child().step(log('x'), { name: 'a' }))).to.equal('a ( b c ) d x');
  });

  it('gives an inline replacement the name that it replaces', () => {
    const Child = child().step(() => void events.push('x'), { replace: 'a' });
    expect(orderOf(Child.step(log('y'), { after: 'a' }))).to.equal('x y ( b c ) d');
  });

  it('removes a step, or a group with its members', () => {
    expect(orderOf(child().removeStep('b'))).to.equal('a ( c ) d');
    expect(orderOf(child().removeStep('group'))).to.equal('a d');
    expectRefusal(() => child().removeStep('group').removeStep('b'), 'INVALID_STEP', 'The names are: ["a","d"]');
  });

  it('refuses an anchor that matches no step or several, and forgets that registration', () => {
    const Child = child().step(log('d'));
    expectRefusal(() => Child.step(noop, { after: 'z' }), 'INVALID_STEP', 'Child', 'no step is named "z"');
    expectRefusal(() => Child.removeStep('d'), 'INVALID_STEP', '2 steps are named "d"');
    expectRefusal(() => Child.step(noop, { before: 'a', after: 'a' }), 'INVALID_STEP', 'only one of');
    expect(orderOf(Child)).to.equal('a ( b c ) d d');
  });

  it('does not let an anchor move a step out of the group that declares it', () => {
    const Child = child();
    expectRefusal(
      () => Child.around(passThrough, () => Child.step(noop, { after: 'b' })),
      'INVALID_STEP',
      'in this group',
    );
  });

  it('forgets a whole group whose callback throws', () => {
    const Child = child();
    const error = new Error('half way');
    expect(thrownBy(() => Child.around(bracket, () => throwing(error)(Child.step(log('x'), { name: 'x' }))))).to.equal(
      error,
    );
    expect(orderOf(Child.step(log('e')))).to.equal('a ( b c ) d e');
  });

  it('anchors to a step that the parent gained after the child was defined', () => {
    const Base = define((op) => op.step(log('a')));
    const Sub = class extends Base {}.step(log('x'), { after: 'a' });
    Base.step(log('b'));
    expect(orderOf(Sub.step(log('y'), { before: 'b' }))).to.equal('a x y b');
  });

  it('places 30,000 anchored steps', () => {
    const Op = define((op) => op.step(log('0')));
    for (let index = 1; index < 30_000; index++) Op.step(log(`${index}`), { before: `${index - 1}` });
    expect(orderOf(Op).split(' ').map(Number)).to.deep.equal(
      Array.from({ length: 30_000 }, (_, index) => 29_999 - index),
    );
  });
});
