import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { ROOT } from '../support/commands.js';

/** A folder may import only from those before it. */
const LAYERS = ['engine', 'nodes', 'definition', 'inspect'];

describe('the imports in lib/', () => {
  const files = readdirSync(join(ROOT, 'lib'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const valueImportsOf = (file) =>
    [...readFileSync(join(ROOT, 'lib', file), 'utf8').matchAll(/^(?:import|export) \{[^}]*\} from '(\..*)\.js'/gm)].map(
      ([, path]) => join(dirname(file), `${path}.ts`),
    );
  const imports = new Map(files.map((file) => [file, valueImportsOf(file)]));

  it('form no cycle', () => {
    const left = new Set(files);
    for (let size; size !== left.size;) {
      size = left.size;
      for (const file of left) if (!imports.get(file).some((imported) => left.has(imported))) left.delete(file);
    }
    expect([imports.get('index.ts').length > 0, [...left]]).to.deep.equal([true, []]);
  });

  it('flow one way between the folders of the core', () => {
    const layerOf = (file) => LAYERS.indexOf(dirname(file));
    const upwards = files
      .filter((file) => layerOf(file) >= 0)
      .flatMap((file) => imports.get(file).filter((imported) => layerOf(imported) > layerOf(file)));
    expect(upwards).to.deep.equal([]);
  });
});
