import type { RunContext } from '../engine/run-context.js';
import type { Seam } from '../engine/seam.js';
import type { TraceNode } from '../types/trace.js';
import { observe, titleOf } from './observe.js';

const KINDS: Partial<Record<string, TraceNode['kind']>> = {
  operation: 'operation',
  group: 'group',
  attempt: 'attempt',
  rollback: 'rollback',
};
const SHOWN_ONLY_ON_ERROR = ['condition', 'input', 'output'];

/** A seam that builds the tree of one call in `ctx.trace`. */
export function traceInto(ctx: RunContext): Seam {
  let current: TraceNode | undefined;
  return {
    around(visit, proceed) {
      const parent = current;
      const kind = KINDS[visit.kind] ?? 'step';
      const node: TraceNode = (current = { kind, name: titleOf(visit), outcome: 'ran', duration: 0, children: [] });
      const start = performance.now();
      if (kind === 'attempt') node.name = `attempt ${attemptsOf(parent as TraceNode).length + 1}`;
      const isMinor = SHOWN_ONLY_ON_ERROR.includes(visit.kind);
      if (isMinor) node.name += ` (${visit.kind})`;

      return observe(visit, proceed, (outcome) => {
        node.outcome = outcome;
        node.duration = performance.now() - start;
        if (attemptsOf(node).length === 1)
          node.children = node.children.flatMap((child) => (child.kind === 'attempt' ? child.children : child));
        current = parent;
        if (!parent) ctx.trace = node;
        else if (!isMinor || outcome === 'error' || node.children.length > 0) parent.children.push(node);
      });
    },

    skipped({ name, body, wrapperName }, reason) {
      const kind = body && !wrapperName ? 'group' : 'step';
      current?.children.push({ kind, name, outcome: 'skipped', reason, duration: 0, children: [] });
    },
  };
}

function attemptsOf({ children }: TraceNode): TraceNode[] {
  return children.filter(({ kind }) => kind === 'attempt');
}
