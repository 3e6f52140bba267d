import { expect } from 'chai';
import { runCommand } from '../support/commands.js';

describe('npm run start:durable', () => {
  it('waits for an approval, loses its worker, and is finished by another', () => {
    expect(runCommand('npm', ['run', '--silent', 'start:durable']).match(/(?<=^ {2}).*/gm)).to.deep.equal([
      'first: ready',
      'first: charged the card',
      'first: asked for approval',
      'second: ready',
      'second: saved the order',
      'success: {"approvedBy":"accounts"}',
      'rows: [{"id":"A-1","approved_by":"accounts"}]',
    ]);
  }).timeout(120_000);
});
