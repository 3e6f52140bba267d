import type { RunContext } from '../engine/context.js';
import { type Frame, stopReason } from '../engine/frame.js';
import type { Activity, Observer } from '../engine/observer.js';
import type { PlanNode } from '../engine/plan.js';
import type { SkipReason, TraceNode } from '../types/trace.js';
import { proceedAndJudge, titleOf } from './outcome-of.js';

const KINDS: Partial<Record<string, TraceNode['kind']>> = {
  operation: 'operation',
  group: 'group',
  attempt: 'attempt',
  rollback: 'rollback',
};
const SHOWN_ONLY_ON_ERROR = ['condition', 'input', 'output'];

/** An observer that builds the tree of one call in `ctx.trace`. */
export function traceInto(ctx: RunContext): Observer {
  const running = new Map<Activity | undefined, TraceNode>();

  function skipped({ activity }: Frame, { name, body, wrapperName }: PlanNode, reason: SkipReason): void {
    const kind = body && !wrapperName ? 'group' : 'step';
    running.get(activity)?.children.push({ kind, name, outcome: 'skipped', reason, duration: 0, children: [] });
  }

  function around(activity: Activity, proceed: () => unknown): unknown {
    const siblings = running.get(activity.parent)?.children;
    const kind = KINDS[activity.kind] ?? 'step';
    const node: TraceNode = { kind, name: titleOf(activity), outcome: 'ran', duration: 0, children: [] };
    const isMinor = SHOWN_ONLY_ON_ERROR.includes(activity.kind);
    if (isMinor) node.name += ` (${activity.kind})`;
    if (kind === 'attempt') node.name = `attempt ${countAttempts(siblings) + 1}`;
    siblings?.push(node);
    running.set(activity, node);

    const start = performance.now();
    return proceedAndJudge(activity, proceed, (outcome) => {
      running.delete(activity);
      node.outcome = outcome;
      node.duration = performance.now() - start;
      if (countAttempts(node.children) === 1)
        node.children = node.children.flatMap((child) => (child.kind === 'attempt' ? child.children : child));
      if (!siblings) ctx.trace = node;
      else if (isMinor && outcome !== 'error' && node.children.length === 0)
        siblings.splice(siblings.lastIndexOf(node), 1);
    });
  }

  function bodyEnded(frame: Frame): void {
    const reason = stopReason(frame) ? 'aborted' : frame.halted ? 'halted' : 'exception';
    for (const node of frame.body.nodes.slice(frame.position)) skipped(frame, node, reason);
  }

  return { around, skipped, bodyEnded };
}

function countAttempts(nodes: readonly TraceNode[] = []): number {
  return nodes.filter(({ kind }) => kind === 'attempt').length;
}
