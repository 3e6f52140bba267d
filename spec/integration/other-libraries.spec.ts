import { Effect } from 'effect';
import { expect } from 'chai';
import { Kysely, SqliteDialect, sql } from 'kysely';
import * as neverthrow from 'neverthrow';
import { configure } from 'operable';
import * as trueMyth from 'true-myth/result';
import { define, expectFault, rejectionOf } from '../support/helpers.js';

describe('a step that returns a value of another library', () => {
  const kysely = new Kysely({ dialect: new SqliteDialect({}) });
  const returning = (value) => define((op) => op.step(() => value)).callAsync();
  beforeEach(() => configure({ mistakes: 'throw' }));

  it('is a likely mistake if that has failed, or has not run', async () => {
    for (const [value, remedy] of [
      [neverthrow.err('no'), 'err()'],
      [neverthrow.errAsync('no'), 'err()'],
      [trueMyth.err('no'), 'err()'],
      [Effect.sync(() => 1), 'Effect.runPromise()'],
      [kysely.insertInto('notes').values({ text: 'a' }), 'execute()'],
      [sql`DELETE FROM notes`, 'execute()'],
    ]) {
      expectFault(await rejectionOf(returning(value)), 'LIKELY_MISTAKE', remedy);
    }
  });

  it('is none if that has succeeded', async () => {
    for (const value of [neverthrow.ok(1), neverthrow.okAsync(1), trueMyth.ok(1), kysely])
      expect((await returning(value)).isSuccess).to.equal(true);
  });
});
