import { expect } from 'chai';
import { runCommand } from '../support/commands.js';

describe('npm run start:durable', () => {
  it('kills a checkout half way, and resumes it', () => {
    expect(runCommand('npm', ['run', '--silent', 'start:durable']).match(/(?<=^ {2}).*/gm)).to.deep.equal([
      'charged the card',
      'wrote the order',
      'wrote the order',
      'wrote the invoice',
      'success: {"chargeId":"charge-for-A-1"}',
      'rows: [{"kind":"order","order_id":"A-1"},{"kind":"invoice","order_id":"A-1"}]',
    ]);
  }).timeout(120_000);
});
