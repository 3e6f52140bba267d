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

/** Draws `ctx.trace` as a tree for a terminal. The call must have had `trace: true`. */
export function formatTrace(ctx: { readonly trace?: TraceNode | undefined }): string {
  if (!ctx?.trace)
    throw fault('INVALID_CALL', { operation: 'formatTrace()' }, 'there is no trace. Call with { trace: true }.');
  const lines: string[] = [];
  (function draw(node: TraceNode, branch: string, trunk: string): void {
    lines.push(branch + describe(node));
    node.children.forEach((child, index) => {
      const isLast = index === node.children.length - 1;
      draw(child, trunk + (isLast ? '└─ ' : '├─ '), trunk + (isLast ? '   ' : '│  '));
    });
  })(ctx.trace, '', '');
  return lines.join('\n');
}

function describe(node: TraceNode): string {
  const { kind, outcome, reason, duration } = node;
  // A name stays on its line, and cannot send commands to the terminal.
  const name = node.name.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  if (outcome === 'skipped') return `${MARKS.skipped} ${name} (skipped: ${reason})`;
  const mark = kind === 'rollback' && outcome === 'ran' ? '↩' : MARKS[outcome];
  return `${mark} ${kind === 'rollback' ? 'undo ' : ''}${name} ${duration.toFixed(1)} ms${remarkOn(node)}`;
}

function remarkOn({ outcome, children }: TraceNode): string {
  if (children.some((child) => MARKS[child.outcome] === MARKS[outcome])) return '';
  return (
    { failure: '  ← failed here', error: '  ← threw here', recovered: '  ← recovered here' }[outcome as string] ?? ''
  );
}
