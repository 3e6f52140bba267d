import { configure } from 'operable';

const unhandled = [];
process.on('unhandledRejection', (reason) => unhandled.push(reason));

// No other spec may set off a warning, so that one which is wrongly given shows.
const MAKES_A_MISTAKE = /^counts a registration from the next call on/;
const warnings = [];
const { warn } = console;
console.warn = (...args) => (/^Likely mistake/.test(args[0]) ? warnings.push(args[0]) : warn(...args));

export const mochaHooks = {
  async afterEach() {
    configure({ strict: true, wrapTruthy: false, wrapFalsy: false, errorHandlers: [], mistakes: 'warn' });
    await new Promise(setImmediate);
    if (unhandled.length > 0) throw new AggregateError(unhandled.splice(0), 'A rejection went unhandled');
    const given = warnings.splice(0);
    if (given.length > 0 && !MAKES_A_MISTAKE.test(this.currentTest.title)) throw new Error(given.join('\n'));
  },
};
