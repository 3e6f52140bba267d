// What only MySQL and MariaDB can show.
import { expect } from 'chai';
import { configure } from 'operable';
import { define, expectFault, failing, noop, recorder, rejectionOf } from '../../support/helpers.js';

export function itSeesMysqlEndATransaction(world) {
  const { atomic, atomicWith, insert, look, rows, sql } = { ...world, look: (text) => world.look(text) };
  const swallowing = (step) => () => Promise.resolve(step()).catch(noop);
  before(() =>
    look(
      'CREATE TABLE locks (id INT PRIMARY KEY, n INT); INSERT INTO locks VALUES (1, 0), (2, 0); CREATE TABLE ballast (n INT)',
    ),
  );

  /** A step that loses a real deadlock to the observer, which has written more. */
  async function deadlock() {
    const handle = world.db.client;
    await world.run(handle, 'UPDATE locks SET n = n + 1 WHERE id = 1');
    await look(`BEGIN; INSERT INTO ballast VALUES ${Array(50).fill('(0)')}; UPDATE locks SET n = n + 1 WHERE id = 2`);
    const winning = look('UPDATE locks SET n = n + 1 WHERE id = 1; ROLLBACK');
    try {
      await world.run(handle, 'UPDATE locks SET n = n + 1 WHERE id = 2');
    } finally {
      await winning;
    }
  }

  it('saves nothing after a swallowed deadlock, at any depth', async () => {
    for (const step of [swallowing(deadlock), atomic(swallowing(deadlock))]) {
      expectFault(
        await rejectionOf(atomic(insert('a'), step).callAsync()),
        'TRANSACTION_ABORTED',
        'nothing in it is saved',
      );
      await rejectionOf(atomic(insert('a'), step, insert('b')).callAsync());
    }
    expect(await rows()).to.deep.equal([]);
  });

  it('runs the group again after a deadlock, though a failure step then writes', async () => {
    const { events, log } = recorder();
    configure({ strict: false });
    const Op = define((op) =>
      op.around(world.db.transaction({ attempts: 2 }), () =>
        op
          .step(log('a', insert('a')))
          .step(() => events.length === 1 && deadlock())
          .failure(insert('audit')),
      ),
    );
    expect([(await Op.callAsync()).status, events, await rows()]).to.deep.equal(['success', ['a', 'a'], ['a']]);
  });

  it('goes on after an error that undoes only its statement', async () => {
    await look('BEGIN; UPDATE locks SET n = n + 1 WHERE id = 1');
    const waitTooLong = () => sql('SELECT * FROM locks WHERE id = 1 FOR UPDATE NOWAIT');
    await atomic(
      insert('a'),
      swallowing(insert('a')),
      swallowing(waitTooLong),
      () => sql('SET @any = 1'),
      insert('b'),
    ).callAsync();
    await look('ROLLBACK');
    expect(await rows()).to.deep.equal(['a', 'b']);
  });

  it('says so when DDL has committed what came before, however the steps end', async () => {
    const truncate = () => sql('/* tidy */ TRUNCATE ballast');
    for (const [id, ...steps] of [
      ['a', truncate],
      ['b', swallowing(truncate), failing()],
      ['c', swallowing(() => sql('DROP TABLE none'))],
    ])
      expectFault(
        await rejectionOf(atomic(insert(id), ...steps).callAsync()),
        'TRANSACTION_ABORTED',
        'DDL',
        'cannot be undone',
      );
    expect(await rows()).to.deep.equal(['a', 'b', 'c']);
  });

  it('sets the isolation, whose default a nested transaction may ask for', async () => {
    const levels = [];
    const level = async () => {
      await world.run(world.db.client, `INSERT INTO notes VALUES ('${levels.length}')`);
      const read = 'SELECT trx_isolation_level AS level FROM information_schema.innodb_trx';
      await new Promise((resolve) => setTimeout(resolve, 110));
      levels.push((await look(read))[0].level);
    };
    await atomicWith({ isolation: 'serializable' }, level).callAsync();
    await atomic(atomicWith({ isolation: 'repeatable read' }, level)).callAsync();
    expect(levels).to.deep.equal(['SERIALIZABLE', 'REPEATABLE READ']);
  });
}
