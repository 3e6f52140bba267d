import { expect } from 'chai';
import { runCommand } from '../support/commands.js';

describe('the example of each style', () => {
  for (const [name, lines] of Object.entries({
    'shared-context': ['seat 4A for 40 euros', 'charge failed: the card has expired', 'taken: 4A'],
    'composed-steps': ['201 welcome, Ada', '201 Grace has 10 points', '422 a name is required'],
    'injected-dependencies': ['Ada: Notes, Loops', 'no such author'],
    'tagged-results': ['16 too young', '30 welcome', '70 welcome', '70 gets a discount'],
  })) {
    it(`runs ${name}`, () => {
      const output = runCommand(process.execPath, ['-r', 'ts-node/register', `examples/styles/${name}.ts`]);
      expect(output.trimEnd().split('\n')).to.deep.equal(lines);
    });
  }
});
