import { configure } from 'operable';

const unhandled = [];
process.on('unhandledRejection', (reason) => unhandled.push(reason));

export const mochaHooks = {
  async afterEach() {
    configure({ strict: true, wrapTruthy: false, wrapFalsy: false, errorHandlers: [] });
    await new Promise(setImmediate);
    if (unhandled.length > 0) throw new AggregateError(unhandled.splice(0), 'A rejection went unhandled');
  },
};
