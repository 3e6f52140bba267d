import { join } from 'node:path';
import { PAGES } from './pages.js';
import { itPrintsWhatItSays } from './run-examples.js';

// The pages that need a server are run by spec/integration/docs.spec.ts.
describe('the examples in the docs', function () {
  this.timeout(180_000);
  const pages = PAGES.filter(({ examples, needsServer }) => examples.length > 0 && !needsServer);
  itPrintsWhatItSays(pages, join(__dirname, 'generated'));
});
