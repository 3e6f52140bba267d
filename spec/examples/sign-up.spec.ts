import { expect } from 'chai';
import { connectTo, createDatabase } from '../integration/server.js';
import { attemptCommand, runCommand } from '../support/commands.js';

const start = (args, url = '', run = runCommand) =>
  run('npm', ['start', '--silent', '--', ...args], { env: { ...process.env, DATABASE_URL: url } });

describe('npm start', function () {
  this.timeout(120_000);

  function expectThreeCases(output) {
    expect(output.match(/^(success|failure): .*/gm)).to.deep.equal([
      'success: {"status":201,"id":1}',
      'failure: {"status":409,"reason":"no points left"}',
      'success: {"status":202}',
    ]);
    expect(output.match(/students: .*/g)).to.deep.equal(Array(3).fill('students: [{"id":1,"name":"Ada"}]'));
    expect(output)
      .to.match(/checkBudget .* failed here/)
      .and.include('waiting_list: [{"name":"Grace"}]');
  }

  it('shows a success, a rolled-back failure and a recovery, on PGlite', () => expectThreeCases(start([])));

  it('uses DATABASE_URL, in a schema of its own that it drops', async () => {
    const url = await createDatabase();
    const client = await connectTo(url);
    await client.query("CREATE TABLE students AS SELECT 'mine' AS name");
    expectThreeCases(start([], `${url}?options=-csearch_path%3Dpublic`));
    expect(start(['{"name":" Lin "}'], url)).to.include('students: [{"id":1,"name":"Lin"}]');
    const { rows } = await client.query(
      "SELECT schemaname, tablename, name FROM pg_tables, students WHERE tablename IN ('students', 'points')",
    );
    await client.end();
    expect(rows).to.deep.equal([{ schemaname: 'public', tablename: 'students', name: 'mine' }]);
  });

  it('refuses what is not a JSON object, in one line', () => {
    for (const argument of ['{name', '[]']) {
      const { status, stdout, stderr } = start([argument], '', attemptCommand);
      expect([status, stdout]).to.deep.equal([1, '']);
      expect(stderr).to.match(/^The params must be a JSON object.*\n$/);
    }
  });
});
