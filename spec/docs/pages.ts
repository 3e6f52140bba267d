import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { marked } from 'marked';
import { ROOT } from '../support/commands.js';

/** Each page, with its Markdown tokens and its examples: a TypeScript block, and the output that follows it. */
export const PAGES = ['README.md', ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`)].map((path) => {
  const text = readFileSync(join(ROOT, path), 'utf8');
  const tokens = [];
  marked.walkTokens(marked.lexer(text), (token) => void tokens.push(token));
  const blocks = tokens.filter(({ type }) => type === 'code');
  const examples = blocks.flatMap(({ lang, text: code }, index) => {
    const next = blocks[index + 1];
    return lang === 'ts' ? [{ code, output: next?.lang === 'text' ? next.text : '' }] : [];
  });
  const needsServer = examples.some(({ code }) => code.includes('DATABASE_URL'));
  return { path, text, tokens, blocks, examples, needsServer };
});
