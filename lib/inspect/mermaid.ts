import { bindingOf } from '../engine/plan.js';
import type { AnyOperation } from '../types/targets.js';
import { type DeclaredStep, stepsOf } from './steps-of.js';

/** The ids of the nodes that come next on each track. */
interface Next {
  readonly success: string;
  readonly failure: string;
}

/** Mermaid's entity codes, so that no name is read as syntax, Markdown or HTML. Even in quotes, "direction LR" is syntax. */
function text(name: string): string {
  return name.replace(/[^\p{L}\p{N} ]|^ |^$|(?<=direction) /giu, (character) => `#${character.codePointAt(0) ?? 32};`);
}

class Diagram {
  readonly edges: string[] = [];
  #count = 0;

  /** Draws from the last step back, so that each knows where it leads. `end` is where its operation ends. */
  sequence(steps: readonly DeclaredStep[], next: Next, end: Next): { entry: Next; lines: string[] } {
    const blocks: string[][] = [];
    for (const step of [...steps].reverse()) {
      const track = step.kind === 'failure' ? 'failure' : 'success';
      const { id, lines } = this.#step(step, step.fastForward ? end : next, end);
      blocks.push(lines);
      next = { ...next, [track]: step.if === undefined ? id : this.#condition(step.if, id, next[track], blocks) };
    }
    return { entry: next, lines: blocks.reverse().flat() };
  }

  #condition(name: string, yes: string, no: string, blocks: string[][]): string {
    const id = `n${++this.#count}`;
    blocks.push([`${id}{"${text(name || 'if')}"}`]);
    this.edges.push(`${id} -->|no| ${no}`, `${id} -->|yes| ${yes}`);
    return id;
  }

  #step(step: DeclaredStep, next: Next, end: Next): { id: string; lines: string[] } {
    const id = `n${++this.#count}`;
    const isFailure = step.kind === 'failure';
    const notes = [
      ...(step.around ?? []).map((name) => `in ${name}`),
      ...(step.rollback === undefined ? [] : [`undo ${step.rollback}`.trim()]),
    ];
    const label = [step.name, ...notes].map(text).join(step.steps?.length ? ', ' : '<br>');

    if (!step.steps?.length) {
      if (isFailure) this.edges.push(`${id} -.->|recovers| ${next.success}`, `${id} -.-> ${next.failure}`);
      else this.edges.push(`${id} -.-> ${next.failure}`, `${id} ==> ${next.success}`);
      return { id, lines: [`${id}["${label}"]:::${isFailure ? 'failure' : 'success'}`] };
    }
    // A failure step never adopts a child that has its own context.
    const exits = isFailure && step.ownContext ? { success: next.failure, failure: next.failure } : next;
    const { entry, lines } = this.sequence(step.steps, exits, step.kind === 'group' ? end : exits);
    return {
      id: isFailure && !step.ownContext ? entry.failure : entry.success,
      lines: [`subgraph ${id} ["${label}"]`, ...lines.map((line) => `  ${line}`), 'end'],
    };
  }
}

/** Draws an operation as a Mermaid flowchart: the success track in thick lines, the failure track in dotted ones. */
export function toMermaid(operation: AnyOperation): string {
  const diagram = new Diagram();
  const end = { success: 'succeeded', failure: 'failed' };
  const { entry, lines } = diagram.sequence(stepsOf(operation), end, end);
  const body = [
    `start(["${text(bindingOf(operation).plan.operation)}"])`,
    ...lines,
    'succeeded(["success"]):::success',
    'failed(["failure"]):::failure',
    `start ==> ${entry.success}`,
    ...diagram.edges.reverse(),
    'classDef success fill:#dcfce7,stroke:#15803d,color:#052e16',
    'classDef failure fill:#fee2e2,stroke:#b91c1c,color:#450a0a',
  ];
  return ['flowchart TD', ...body.map((line) => `  ${line}`)].join('\n');
}
