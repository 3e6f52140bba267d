import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { ROOT } from '../support/commands.js';
import { PAGES } from './pages.js';

const page = (path) => PAGES.find((each) => each.path === path);
const source = (path) => readFileSync(join(ROOT, path), 'utf8');

describe('the docs', () => {
  it('link only to files and headings that exist, and the README to every page', () => {
    for (const { path, tokens } of PAGES) {
      for (const { href } of tokens.filter((token) => token.type === 'link' && !token.href.startsWith('https:'))) {
        const [file, anchor] = href.split('#');
        const target = file ? join(dirname(path), file) : path;
        expect(existsSync(join(ROOT, target)), `${path}: ${href}`).to.equal(true);
        const headings = page(target)?.tokens.filter(({ type }) => type === 'heading');
        if (anchor)
          expect(
            headings.map(({ text }) => text.toLowerCase().replaceAll(' ', '-')),
            `${path}: ${href}`,
          ).to.include(anchor);
      }
      if (path !== 'README.md') expect(page('README.md').text).to.include(`](${path})`);
    }
  });

  // The blocks for Vitest and Jest are run by spec/compat.
  it('have no code block that would escape being run', () => {
    expect(PAGES.flatMap(({ blocks }) => blocks.map(({ lang }) => lang))).to.include('ts');
    for (const { blocks } of PAGES) {
      blocks.forEach(({ lang }, index) =>
        expect(lang).to.be.oneOf(['ts', 'sh', 'ts vitest', 'js jest', blocks[index - 1]?.lang === 'ts' && 'text']),
      );
    }
  });

  it('name every export and every error code', () => {
    const lists = ['index', 'sql/index', 'dbos/index'].flatMap((entry) =>
      source(`lib/${entry}.ts`).match(/(?<=\{)[^}]+/g),
    );
    const names = lists
      .join()
      .match(/\w+/g)
      .filter((word) => word !== 'type');
    expect(names.filter((name) => !new RegExp(`\`${name}\\b`).test(page('docs/api.md').text))).to.deep.equal([]);
    const codes = source('lib/errors.ts').match(/(?<=\| ')\w+/g);
    expect(codes.filter((code) => !page('docs/errors.md').text.includes(`\`${code}\``))).to.deep.equal([]);
  });
});
