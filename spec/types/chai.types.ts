import { expect, use } from 'chai';
import { Context } from 'operable';
import operableChai from 'operable/chai';

use(operableChai);
expect(new Context()).to.succeed().and.succeedWith({}).and.not.failWith(1).and.not.errorWith(Error);
void expect(new Context()).to.succeed;
// @ts-expect-error a step's name is a string
expect(new Context()).to.failAt(1);
