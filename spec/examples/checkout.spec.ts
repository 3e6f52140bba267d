import { expect } from 'chai';
import { runCommand } from '../support/commands.js';

describe('npm run start:checkout', () => {
  it('prints a checkout that succeeds, and the trace of one that is undone', () => {
    const [, byInvoice, byCard] = runCommand('npm', ['run', '--silent', 'start:checkout']).split(/Paying by \w+:/);
    expect(byInvoice).to.include('sent the invoice').and.include('success: {"total":34}');
    expect(byCard.match(/^\w.*/gm)).to.deep.equal([
      'held pen',
      'held ink',
      'redeemed WELCOME',
      'restored WELCOME',
      'released ink',
      'released pen',
      'failure: "the bank did not answer"',
    ]);
    expect(byCard).to.include('✗ attempt 2').and.include('↩ undo hold (item 1)');
  });
});
