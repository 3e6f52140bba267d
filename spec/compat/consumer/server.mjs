import { createRequire } from 'node:module';
import { expect, use } from 'chai';
import { Context, operable } from 'operable';
import operableChai from 'operable/chai';
import { enableTracing } from 'operable/otel';
import { fromDriver } from 'operable/sql';
import { tour } from './smoke.mjs';

const require = createRequire(import.meta.url);
use(operableChai);
expect(require('operable').Context).to.equal(Context);
expect(require('operable/chai')).to.equal(operableChai);
enableTracing()();

// The running transaction must survive an await in this runtime.
const db = fromDriver({
  client: { name: 'outside' },
  transaction: (work) => work({ name: 'inside' }),
  execute: async () => {},
});
const Op = operable()
  .step(() => new Promise((resolve) => setTimeout(resolve)))
  .step((ctx) => ctx.succeed(db.client.name));
expect(await Op.callAsync({}, { around: db.transaction() })).to.succeedWith('inside');
console.log(await tour());
