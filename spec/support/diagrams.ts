import { toMermaid } from 'operable';

/** The edges, with labels in place of ids. */
export function edgesOf(Op) {
  const chart = toMermaid(Op);
  const labels = Object.fromEntries([...chart.matchAll(/(\w+)[[({]+"(.*)"/g)].map(([, id, label]) => [id, label]));
  return [...chart.matchAll(/^ *(\w+) (\S+>\S*) (\w+)$/gm)].map(
    ([, from, arrow, to]) => `${labels[from]} ${arrow} ${labels[to]}`,
  );
}
