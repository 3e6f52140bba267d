import { fault } from '../errors.js';
import type { TraceNode, TraceOutcome } from '../types/trace.js';

const MARKS: Record<TraceOutcome, string> = {
  success: '✓',
  failure: '✗',
  error: '✗',
  recovered: '↑',
  ran: '•',
  skipped: '-',
};
const ITEMS_IN_FULL = 5;

/** Draws `ctx.trace` as a tree for a terminal. The call must have had `trace: true`. */
export function formatTrace(ctx: { readonly trace?: TraceNode | undefined }): string {
  if (!ctx?.trace)
    throw fault('INVALID_CALL', { operation: 'formatTrace()' }, 'there is no trace. Call with { trace: true }.');
  const lines = [describe(ctx.trace)];
  (function drawChildren(node: TraceNode, trunk: string): void {
    const rows = foldItems(node.children);
    rows.forEach(({ first, count }, index) => {
      const isLast = index === rows.length - 1;
      lines.push(trunk + (isLast ? '└─ ' : '├─ ') + (count > 1 ? describeFolded(first, count) : describe(first)));
      if (count === 1) drawChildren(first, trunk + (isLast ? '   ' : '│  '));
    });
  })(ctx.trace, '');
  return lines.join('\n');
}

/** A line of the tree, which stands for `count` nodes. */
interface Row {
  readonly first: TraceNode;
  count: number;
}

/** Of items that ended alike, the first few get a row each, and the rest share one. */
function foldItems(nodes: readonly TraceNode[]): Row[] {
  const rows: Row[] = [];
  const alike = new Map<string, Row[]>();
  for (const node of nodes) {
    const key = `${node.kind} ${node.outcome} ${node.name}`;
    const earlier = (node.item && alike.get(key)) || [];
    const shared = earlier[ITEMS_IN_FULL];
    if (shared) {
      shared.count++;
      continue;
    }
    const row = { first: node, count: 1 };
    rows.push(row);
    if (node.item) alike.set(key, [...earlier, row]);
  }
  return rows;
}

function describeFolded(node: TraceNode, count: number): string {
  return `${markAndName(node)} (${count} more items${node.outcome === 'skipped' ? ' skipped' : ''})`;
}

function describe(node: TraceNode): string {
  const title = markAndName(node) + (node.item ? ` (item ${node.item})` : '');
  if (node.outcome === 'skipped') return `${title} (skipped: ${node.reason})`;
  return `${title} ${node.duration.toFixed(1)} ms${remarkOn(node)}`;
}

function markAndName(node: TraceNode): string {
  const { kind, outcome } = node;
  // A name stays on its line, and cannot send commands to the terminal.
  const name = node.name.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  const mark = kind === 'rollback' && outcome === 'ran' ? '↩' : MARKS[outcome];
  return `${mark} ${kind === 'rollback' ? 'undo ' : ''}${name}`;
}

function remarkOn({ outcome, children }: TraceNode): string {
  if (children.some((child) => MARKS[child.outcome] === MARKS[outcome])) return '';
  return (
    { failure: '  ← failed here', error: '  ← threw here', recovered: '  ← recovered here' }[outcome as string] ?? ''
  );
}
