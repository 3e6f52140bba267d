import { expect } from 'chai';
import { runCommand, TSC } from '../../support/commands.js';

describe('the types of operable/sql', () => {
  it('fit the real clients', () => {
    expect(runCommand(process.execPath, [TSC, '-p', 'spec/integration'])).to.equal('');
  }).timeout(120_000);
});
