import { setTimeout as pause } from 'node:timers/promises';
import { DBOS, DBOSClient } from '@dbos-inc/dbos-sdk';
import { expect } from 'chai';
import { ok, parallel, retry, timeout } from 'operable';
import { durable, sleep, waitFor } from 'operable/dbos';
import {
  collectReports,
  define,
  expectFault,
  expectRefusal,
  noop,
  recorder,
  rejectionOf,
  throwing,
  until,
} from '../../support/helpers.js';
import { createDatabase } from '../server.js';
import { POSTGRES_CLIENTS } from '../sql/clients.js';
import { postgres, useDatabase } from '../sql/databases.js';
import { crashAndResume, launch, runAndReplay, withDurable } from './launch.js';

/** Longer than the spec's own time limit, and than a timer can be set for. */
const AGES = 2 ** 32;
const namesOf = async (id) => ((await DBOS.listWorkflowSteps(id)) ?? []).map(({ name }) => name);
const untilWaiting = (id, count = 1) =>
  until(async () => (await namesOf(id)).filter((name) => name.startsWith('deadline')).length === count);

describe('a durable run that waits', function () {
  this.timeout(60_000);
  const { events, log, undoable } = recorder();
  const world = useDatabase(postgres, POSTGRES_CLIENTS.pg);
  let url;
  before(async () => (url = await createDatabase()));
  beforeEach(() => (events.length = 0));

  it('sleeps until the deadline that it first set', () => {
    const durations = [300, AGES];
    const Op = define((op) =>
      op
        .step(() => ok({ start: Date.now() }))
        .step(sleep(() => durations.shift()))
        .step(({ state }) => ok(Date.now() - state.start)),
    );
    return withDurable(url, [Op], async (op) => {
      expect((await op.callAsync({}, { id: 'sleeps' })).result).to.be.at.least(300);
      expect([(await crashAndResume(url, op, 'sleeps', 2)).status, durations]).to.deep.equal(['success', [AGES]]);
    });
  });

  it('takes messages in order, early or late, and the same ones after a crash', () => {
    const keep = (key) => (ctx) => void ctx.set(key, ctx.state.vote);
    const Op = define((op) =>
      op
        .step(() => ok('kept'))
        .step(waitFor('go'))
        .step(waitFor('vote'))
        .step(keep('first'))
        .step(waitFor('vote', { timeout: AGES })),
    );
    return withDurable(url, [Op], async (op) => {
      const running = op.callAsync({}, { id: 'votes' });
      await untilWaiting('votes');
      await op.send('votes', 'vote', new Map([[1n, null]]));
      await DBOS.send('votes', { from: 'DBOS' }, 'go');
      await untilWaiting('votes', 3);
      await op.send('votes', 'vote', null);
      const state = { go: { from: 'DBOS' }, first: new Map([[1n, null]]), vote: null };
      for (const ctx of [await running, await crashAndResume(url, op, 'votes', 4)])
        expect([ctx.result, { ...ctx.state }]).to.deep.equal(['kept', state]);
    });
  });

  it('gives each of two waits for one topic a message of its own', () => {
    const Item = define((op) => op.step(waitFor('part')).step(({ state }) => ok(state.part)));
    return withDurable(url, [define((op) => op.step(Item, { each: () => [{}, {}], concurrency: 2 }))], async (op) => {
      const handle = await op.enqueue({}, { queue: 'quick' });
      await Promise.all(['a', 'b'].map((part) => op.send(handle.id, 'part', part)));
      expect((await handle.result()).result).to.have.members(['a', 'b']);
    });
  });

  it('fails when the time is up, also if a message has come since', () =>
    withDurable(
      url,
      [define((op) => op.step(...undoable('a')).step(waitFor('approval', { timeout: 50 })))],
      async (op) => {
        const expected = { status: 'failure', result: 'timeout', tags: ['timeout'], failedStep: 'waitFor approval' };
        expect([(await op.callAsync({}, { id: 'late' })).toJSON(), events]).to.deep.equal([expected, ['a', 'undo a']]);
        await op.send('late', 'approval', true);
        expect((await crashAndResume(url, op, 'late', 2)).toJSON()).to.deep.equal(expected);
      },
    ));

  it('is cut short by a timeout', () =>
    withDurable(url, [define((op) => op.step(sleep(AGES), { around: timeout(100) }))], async (op) => {
      expectFault((await runAndReplay(op)).error, 'TIMED_OUT', 'step "sleep"');
    }));

  it('does not sleep through the delays of a retry again', () => {
    let delay = 1;
    const flaky = log('try', () => events.length < 3 && throwing(new Error('busy'))());
    return withDurable(
      url,
      [define((op) => op.step(flaky, { around: retry({ attempts: 3, delay: () => delay }) }).step(noop))],
      async (op) => {
        await op.callAsync({}, { id: 'delays' });
        delay = 2 ** 30;
        expect([(await crashAndResume(url, op, 'delays', 3)).status, events.length]).to.deep.equal(['success', 3]);
      },
    );
  });

  it('is refused outside a durable run, in a transaction, in a step, and with bad arguments', async () => {
    for (const step of [sleep(1), waitFor('approval')]) {
      const Op = define((op) => op.step(step));
      expectRefusal(() => Op.call(), 'ASYNC_STEP');
      expectFault(await rejectionOf(Op.callAsync()), 'NOT_DURABLE', `step "${step.name}"`);
      await withDurable(
        url,
        [world.atomic(step), define((op) => op.step((ctx) => Op.callAsync(ctx)))],
        async (...all) => {
          for (const op of all) expectFault(await rejectionOf(op.callAsync({})), 'NOT_DURABLE', 'declared step');
        },
      );
    }
    for (const make of [
      () => sleep(-1),
      () => sleep('1s'),
      () => waitFor(''),
      () => waitFor('operable.cancel'),
      () => waitFor('a', { timeout: NaN }),
    ])
      expectRefusal(make, 'INVALID_CALL');
    await withDurable(url, [define((op) => op.step(sleep(noop))), define((op) => op.step(noop))], async (op, other) => {
      expectFault(await rejectionOf(op.callAsync({}, { id: 'bad' })), 'INVALID_CALL', 'milliseconds');
      for (const use of [
        op.send('none', 'a', 1),
        op.cancel('none'),
        other.cancel('bad'),
        op.cancel(),
        op.send('bad', 1, 1),
      ].map(rejectionOf))
        expectFault(await use, 'INVALID_CALL');
      expectFault(await rejectionOf(op.send('bad', 'a', { noop })), 'NOT_DURABLE', 'the message.noop');
    });
  });

  describe('and is cancelled', () => {
    const guarded = (register) =>
      Object.assign(
        define((op) =>
          register(op.step(...undoable('a')))
            .step(log('never'))
            .failure(log('never')),
        ),
        { strict: false },
      );

    for (const [where, register] of Object.entries({
      'a wait': (op) => op.step(waitFor('approval'), { around: retry({ attempts: 2 }), catch: log('never') }),
      'two branches': (op) => op.around(parallel(), () => op.step(sleep(AGES)).step(waitFor('approval'))),
      'the delay of a retry': (op) =>
        op
          .step(sleep(0))
          .step((ctx) => ctx.fail(), { around: retry({ attempts: 2, delay: 2 ** 30, when: () => true }) }),
    })) {
      it(`stops in ${where}, is undone, and throws CANCELLED, of which no handler hears`, () => {
        const reported = collectReports();
        return withDurable(url, [guarded(register)], async (op) => {
          const running = rejectionOf(op.callAsync({}, { id: where }));
          await until(async () => (await namesOf(where)).some((name) => name.startsWith('deadline')));
          await pause(200);
          await Promise.all([op.cancel(where), op.cancel(where)]);
          expectFault(await running, 'CANCELLED', where);
          expectFault(await rejectionOf(crashAndResume(url, op, where, 1e9)), 'CANCELLED');
          expect([events, reported]).to.deep.equal([['a', 'undo a'], []]);
        });
      });
    }

    it('lets the running step end, and starts no other step or transaction, with or without a crash', () => {
      let durables;
      const cancel = (index) => () => durables[index].cancel(DBOS.workflowID);
      const operations = [
        guarded((op) => op.step(...undoable('b', cancel(0)))),
        guarded((op) => op.step(log('never'), { if: () => cancel(1)().then(() => true) })),
        guarded((op) =>
          op.step(log('never'), { if: () => cancel(2)().then(() => true), around: world.db.transaction() }),
        ),
      ];
      return withDurable(url, operations, async (...all) => {
        durables = all;
        for (const [index, op] of all.entries())
          expectFault(await rejectionOf(op.callAsync({}, { id: `during ${index}` })), 'CANCELLED');
        expectFault(await rejectionOf(crashAndResume(url, all[0], 'during 0', 2)), 'CANCELLED');
        expectFault(await rejectionOf(crashAndResume(url, all[2], 'during 2', 1e9)), 'CANCELLED');
        expect(events).to.deep.equal(['a', 'b', 'undo b', 'undo a', 'a', 'undo a', 'a', 'undo a', 'undo b', 'undo a']);
      });
    });

    it('is undone though DBOS had stopped it, once DBOS resumes it', () =>
      withDurable(url, [guarded((op) => op.step(waitFor('approval')))], async (op) => {
        const running = rejectionOf(op.callAsync({}, { id: 'stopped' }));
        await untilWaiting('stopped');
        await DBOS.cancelWorkflow('stopped');
        expect([(await running).message.includes('cancelled'), [...events]]).to.deep.equal([true, ['a']]);
        await op.cancel('stopped');
        await DBOS.resumeWorkflow('stopped', { queueName: 'quick' });
        expectFault(await rejectionOf(op.callAsync({}, { id: 'stopped' })), 'CANCELLED');
        expect(events).to.deep.equal(['a', 'undo a']);
      }));

    it('undoes a first step that DBOS had stopped half way, and hears of a cancel in a last step that is caught', () => {
      let durables;
      const stopOnce = () => events.length === 1 && DBOS.cancelWorkflow('first');
      const cancelAndThrow = () => durables[1].cancel('caught').then(throwing(new Error('boom')));
      const operations = [
        define((op) => op.step(...undoable('a', stopOnce))),
        define((op) => op.step(cancelAndThrow, { catch: () => ok() })),
      ];
      return withDurable(url, operations, async (first, caught) => {
        durables = [first, caught];
        await rejectionOf(first.callAsync({}, { id: 'first' }));
        await first.cancel('first').then(() => DBOS.resumeWorkflow('first'));
        expectFault(await rejectionOf(first.callAsync({}, { id: 'first' })), 'CANCELLED');
        expectFault(await rejectionOf(caught.callAsync({}, { id: 'caught' })), 'CANCELLED');
        expect(events).to.deep.equal(['a', 'a', 'undo a']);
      });
    });

    it('does nothing after the end, and first runs the step again that a crash may have interrupted', () =>
      withDurable(
        url,
        [
          define((op) =>
            op
              .step(...undoable('a'))
              .step(...undoable('b'))
              .step(log('c')),
          ),
        ],
        async (op) => {
          await op.callAsync({}, { id: 'ended' });
          await op.cancel('ended');
          expect([(await op.callAsync({}, { id: 'ended' })).status, events.splice(0)]).to.deep.equal([
            'success',
            ['a', 'b', 'c'],
          ]);
          expectFault(await rejectionOf(crashAndResume(url, op, 'ended', 1)), 'CANCELLED');
          expect(events).to.deep.equal(['b', 'undo b', 'undo a']);
        },
      ));
  });

  it('is enqueued, approved and cancelled through a client, with no worker up', async () => {
    const Op = define((op) =>
      op
        .step(...undoable('a'))
        .step(waitFor('approval'))
        .step(({ state }) => ok(state.approval)),
    );
    await withDurable(url, [Op], noop);
    const client = await DBOSClient.create({ systemDatabaseUrl: url });
    const web = durable(Op, { name: 'approved', client });
    const [kept, dropped] = await Promise.all(['kept', 'dropped'].map((id) => web.enqueue({}, { id, queue: 'quick' })));
    await web.send('kept', 'approval', new Date(0));
    await web.cancel('dropped');
    expectFault(await rejectionOf(web.callAsync({})), 'INVALID_CALL', 'enqueue()');
    expectFault(await rejectionOf(web.enqueue({}, { queue: 'misspelt' })), 'INVALID_CALL', 'no queue');
    expectRefusal(() => durable(Op, { client: Promise.resolve(client) }), 'INVALID_CALL', 'await');

    durable(Op, { name: 'approved' });
    await launch(url);
    try {
      expect((await kept.result()).result).to.deep.equal(new Date(0));
      expectFault(await rejectionOf(dropped.result()), 'CANCELLED');
      expect(events).to.deep.equal(['a']);
    } finally {
      await Promise.all([DBOS.shutdown({ deregister: true }), client.destroy()]);
    }
  });
});
