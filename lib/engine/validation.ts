import type { PlanNode } from '../definition/plan.js';
import type { SchemaIssue, SchemaResult, StandardSchema, ValidationFailure } from '../types/schema.js';
import { type Bag, isObject, isPlain } from '../values.js';
import type { Frame } from './frame.js';
import { settle } from './invoke.js';
import { watched } from './seam.js';
import type { Task } from './task.js';

/** Fails the context with every schema's issues, or gives it the schemas' output as its params. */
export function* validate(frame: Frame, node: PlanNode): Task {
  const parsed = yield* watched('accepts', frame, node, parse(frame, node.target.value as readonly StandardSchema[]));
  if (parsed) frame.ctx.useParams(parsed.params);
}

function* parse(frame: Frame, schemas: readonly StandardSchema[]): Task<{ params: object } | undefined> {
  const { ctx } = frame;
  const results: SchemaResult[] = [];
  for (const schema of schemas) {
    results.push((yield* settle(frame, () => schema['~standard'].validate(ctx.params))) as SchemaResult);
  }
  if (results.some(({ issues }) => issues)) {
    ctx.fail({ issues: results.flatMap(({ issues }) => Array.from(issues ?? [], toPlainIssue)) }, 'validation');
    return undefined;
  }
  const outputs = results.map(({ value }) => value as object);
  return { params: outputs.reduce((merged, output) => merge(ctx.params, merged, output) as object) };
}

/** Keeps the message and the keys alone: a library's own issue also holds the value that it refused. */
function toPlainIssue({ message, path }: SchemaIssue): ValidationFailure['issues'][number] {
  return {
    message,
    path: Array.from(path ?? [], (segment) => (isObject(segment) ? segment.key : segment)),
  };
}

/** A later schema wins, but what it merely passed through does not undo what an earlier one coerced. */
function merge(input: unknown, earlier: unknown, later: unknown): unknown {
  if (!isPlain(earlier) || !isPlain(later)) return later === input ? earlier : later;
  const entries = Object.entries(later).map(([key, value]): [string, unknown] => [
    key,
    Object.hasOwn(earlier, key) ? merge((input as Bag | undefined)?.[key], earlier[key], value) : value,
  ]);
  return { ...earlier, ...Object.fromEntries(entries) };
}
