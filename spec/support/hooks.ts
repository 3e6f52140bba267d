import { configure } from 'operable';

const unhandled = [];
process.on('unhandledRejection', (reason) => unhandled.push(reason));

const warnings = [];
const { warn } = console;
console.warn = (...args) => (/^Likely mistake/.test(args[0]) ? warnings.push(args[0]) : warn(...args));

export const mochaHooks = {
  async afterEach() {
    configure({ strict: true, wrapTruthy: false, wrapFalsy: false, errorHandlers: [], mistakes: 'warn' });
    await new Promise(setImmediate);
    if (unhandled.length > 0) throw new AggregateError(unhandled.splice(0), 'A rejection went unhandled');
    if (warnings.length > 0) throw new Error(warnings.splice(0).join('\n'));
  },
};
