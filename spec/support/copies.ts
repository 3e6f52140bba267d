import { join, sep } from 'node:path';

const FOLDER = join(require.resolve('operable'), '..') + sep;

/** Loads the given entry points once more, as a second installed copy would be. `version` stands for another release. */
export function loadCopy(entries, version) {
  const own = Object.entries(require.cache).filter(([path]) => path.startsWith(FOLDER));
  const forgetAll = () => {
    for (const path of Object.keys(require.cache)) if (path.startsWith(FOLDER)) delete require.cache[path];
  };
  forgetAll();
  try {
    if (version) Object.assign(module.require(join(FOLDER, 'copies')), { VERSION: version });
    return Object.assign({}, ...entries.map((entry) => module.require(entry)));
  } finally {
    forgetAll();
    Object.assign(require.cache, Object.fromEntries(own));
  }
}
