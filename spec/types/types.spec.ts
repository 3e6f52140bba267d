import { expect } from 'chai';
import { attemptCommand, runCommand, TSC } from '../support/commands.js';

describe('the types', function () {
  this.timeout(120_000);

  // A line under @ts-expect-error that does compile is an error too.
  it('accept what is right and refuse what is wrong', () => {
    expect(runCommand(process.execPath, [TSC, '-p', __dirname])).to.equal('');
  });

  it('explain a mismatch in a sentence', () => {
    const { stdout } = attemptCommand(process.execPath, [TSC, '-p', `${__dirname}/mistakes`]);
    expect(stdout).to.include("A step needs the key 'id' with another type than an earlier step gave it.");
    expect(stdout).to.include("The nested operation needs the param 'email', which this operation lacks");
    expect(stdout).to.include("The value of err() is not this operation's failure.");
  });
});
