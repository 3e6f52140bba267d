import { join } from 'node:path';
import { PAGES } from '../docs/pages.js';
import { itPrintsWhatItSays } from '../docs/run-examples.js';
import { createDatabase } from './server.js';

describe('the examples in the docs that need a server', function () {
  this.timeout(180_000);
  const pages = PAGES.filter(({ needsServer }) => needsServer);
  itPrintsWhatItSays(pages, join(__dirname, 'generated/docs'), async () => ({ DATABASE_URL: await createDatabase() }));
});
