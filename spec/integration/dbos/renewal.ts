// An operation with commit hooks, retries and a long undo. A fixture of format 1 was made from it, so its steps must
// stay as they are.
import { err, ok, operable, retry } from 'operable';

/** `effect(name)` is awaited wherever a real renewal would act on the world. */
export function defineRenewal(db, effect) {
  const act = (name, then = () => {}) =>
    Object.defineProperty(async (ctx) => then(ctx, await effect(name)), 'name', { value: name });
  // A wrapper runs again on replay, so it can count the attempts of a run that was resumed.
  const counting = (key) => {
    const counts = new WeakMap();
    return function count(ctx, next) {
      counts.set(ctx, (counts.get(ctx) ?? 0) + 1);
      return next(ctx.set(key, counts.get(ctx)));
    };
  };

  class Renewal extends operable() {}
  Renewal.step(
    act('lock', () => ok({ plan: 'gold' })),
    { rollback: act('unlock') },
  );
  const again = retry({ attempts: 3, delay: 1, when: act('when', (error) => error.code === 'BUSY') });
  Renewal.around(again, () => {
    Renewal.step(act('charge'), { rollback: act('refund') });
    const confirm = (ctx) => {
      if (ctx.state.attempt < 3) throw Object.assign(new Error('busy'), { code: 'BUSY' });
    };
    Renewal.step(act('confirm', confirm), { around: counting('attempt') });
  });
  Renewal.around(db.transaction({ attempts: 2 }), () => {
    const save = async (ctx) => {
      await db.client.query("INSERT INTO orders VALUES ($1, 'renewal')", [ctx.params.order]);
      db.afterCommit(async () => void ctx.set('announced', !(await effect('announce'))));
    };
    Renewal.step(act('save', save), { rollback: act('unsave') });
    const check = (ctx) => ctx.state.pass > 1 || db.client.query('DO $$ BEGIN RAISE serialization_failure; END $$');
    Renewal.step(act('check', check), { around: counting('pass') });
  });
  Renewal.step(act('mail', (ctx) => (ctx.params.ending === 'succeeds' ? ok('renewed') : err('no address'))));
  return Renewal;
}
