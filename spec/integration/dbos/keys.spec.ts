import { expect } from 'chai';
import { oneOf, parallel, retry } from 'operable';
import { stepKey } from 'operable/dbos';
import {
  define,
  expectFault,
  expectRefusal,
  failing,
  noop,
  rejectionOf,
  throwing,
  tick,
} from '../../support/helpers.js';
import { createDatabase } from '../server.js';
import { crashAndResume, withDurable } from './launch.js';

describe('stepKey', function () {
  this.timeout(60_000);
  const keys = [];
  const take = async () => void keys.push(await tick().then(stepKey));
  const Takes = define((op) => op.step(take));
  const failsTimes = (count) => () => count-- > 0 && throwing(new Error('busy'))();
  /** The keys that were taken, each as the number of its first use. */
  const pattern = () => keys.splice(0).map((key, _, all) => [...new Set(all)].indexOf(key));
  let url;
  before(async () => (url = await createDatabase()));
  beforeEach(() => (keys.length = 0));

  it('differs between runs, steps, items, branches, calls and rollbacks, and is the same after a crash', () => {
    const Undoable = define((op) => op.step(take, { rollback: take }));
    const Op = define((op) => {
      op.step(take).step(take).step(Undoable).step(Undoable);
      op.step(Undoable, { each: () => [{}, {}], concurrency: 2 });
      op.around(parallel(), () => op.step(take).step(take));
      op.step((parent) =>
        Promise.all([Takes.callAsync({}, { parent }), Takes.callAsync({}, { parent }), Takes.callAsync(), take()]),
      );
      op.step((ctx) => Takes.callAsync(ctx)).step(failing());
    });
    return withDurable(url, [Op], async (op) => {
      await op.callAsync({}, { id: 'one' });
      const first = keys.splice(0);
      await op.callAsync({}, { id: 'other' });
      expect(new Set([...first, ...keys.splice(0)]).size).to.equal(2 * 17);
      await crashAndResume(url, op, 'one', 0);
      expect(keys).to.have.members(first);
    });
  });

  it('stays while a retry runs the step again, and changes once it has been undone, by any rollback', () => {
    const around = retry({ attempts: 3 });
    const failsTwice = failsTimes(2);
    const operations = [
      define((op) => op.step(() => take().then(failsTwice), { around, rollback: take })),
      define((op) => op.around(around, () => op.step(take).step(take, { rollback: take }).step(failsTimes(2)))),
      define((op) => op.around(around, () => op.step(Takes, { rollback: noop }).step(failsTimes(1)))),
    ];
    return withDurable(url, operations, async (itself, beside, outer) => {
      const patterns = [];
      for (const op of [itself, beside, outer]) patterns.push(await op.callAsync({}).then(pattern));
      expect(patterns).to.deep.equal([
        [0, 0, 0],
        [0, 1, 2, 0, 3, 4, 0, 5],
        [0, 1],
      ]);
    });
  });

  it('counts the rollbacks that a replay passes', () => {
    const Op = define((op) =>
      op.around(retry({ attempts: 2 }), () => op.step(take, { rollback: noop }).step(failsTimes(1))),
    );
    return withDurable(url, [Op], async (op) => {
      await op.callAsync({}, { id: 'replayed' });
      await crashAndResume(url, op, 'replayed', 3);
      expect(pattern()).to.deep.equal([0, 1, 1]);
    });
  });

  it('stays with its item or call when a second attempt has a shorter list', () => {
    const unpaid = (lists) => () => lists.shift().map((name) => ({ name }));
    const [items, calls] = [unpaid([['ann', 'bob'], ['bob']]), unpaid([['ann', 'bob'], ['bob']])];
    const retried = (step, options) =>
      define((op) => op.around(retry({ attempts: 2 }), () => op.step(step, options).step(failsTimes(1))));
    const operations = [
      retried(Takes, { each: items }),
      retried(async (parent) => {
        for (const params of calls()) await Takes.callAsync(params, { parent });
      }),
    ];
    return withDurable(url, operations, async (...all) => {
      for (const op of all) expect(await op.callAsync({}).then(pattern)).to.deep.equal([0, 1, 1]);
    });
  });

  it('tells the members of oneOf apart', () => {
    const choices = [true, false];
    const failsOnce = failsTimes(1);
    const member = () => take().then(failsOnce);
    const Op = define((op) =>
      op.around(oneOf(), () => op.step(member, { if: () => choices.shift() }).step(member), {
        around: retry({ attempts: 2 }),
      }),
    );
    return withDurable(url, [Op], async (op) => expect(await op.callAsync({}).then(pattern)).to.deep.equal([0, 1]));
  });

  it('is made by a recipe that no release may change', () => {
    const Item = define((op) => op.step(take, { rollback: take, around: retry({ attempts: 2 }), catch: noop }));
    const Op = define((op) =>
      op
        .step(noop)
        .around(parallel(), () => op.step(Item, { each: () => [{}] }))
        .step(() => Takes.callAsync())
        .step(failing()),
    );
    return withDurable(url, [Op], async (op) => {
      await op.callAsync({}, { id: 'pinned' });
      expect(keys).to.deep.equal([
        'c37746a51dbd317256c63f4d029dc947',
        'ecf3ab03a953180067891ec884f26ba4',
        '0f01d8c9d55f17334c045f0bf41679d3',
      ]);
    });
  });

  it('is refused outside a step of a durable run, and where a crash would forget that it is spent', async () => {
    expectRefusal(stepKey, 'INVALID_CALL', 'durable run');
    expectFault(await rejectionOf(Takes.callAsync()), 'INVALID_CALL');
    const Undoable = define((op) => op.step(take, { rollback: noop }));
    const Remembers = define((op) => op.step((ctx) => take(ctx.onRollback(noop))));
    const operations = [
      define((op) => op.step(noop, { around: take })),
      define((op) => op.step(() => Undoable.callAsync())),
      define((op) => op.step(() => Remembers.callAsync())),
    ];
    await withDurable(url, operations, async (wrapper, ...calling) => {
      expectFault(await rejectionOf(wrapper.callAsync({})), 'INVALID_CALL');
      for (const op of calling) expectFault(await rejectionOf(op.callAsync({})), 'NOT_DURABLE', 'step(Child)');
    });
  });
});
