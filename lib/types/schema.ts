/** The part of the Standard Schema interface (version 1) that `accepts` uses. */
export interface StandardSchema {
  readonly '~standard': { readonly validate: (value: unknown) => SchemaResult | PromiseLike<SchemaResult> };
}

export interface SchemaResult {
  readonly value?: unknown;
  readonly issues?: readonly SchemaIssue[] | undefined;
}

export interface SchemaIssue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** The result when `accepts` refuses the params. Add it to the `failure` of the operation's shape. */
export interface ValidationFailure {
  /** Every issue of every schema. `path` is the list of keys to the value, and is empty for the whole. */
  issues: { message: string; path: PropertyKey[] }[];
}

type TypesOf<Schema> = Schema extends { '~standard': { types?: infer Types } } ? NonNullable<Types> : never;
export type InputOfSchema<Schema> = TypesOf<Schema> extends { input: infer Input } ? Input : unknown;
export type OutputOfSchema<Schema> = TypesOf<Schema> extends { output: infer Output extends object } ? Output : object;

/**
 * The part of a shape that follows from a schema.
 *
 * @example
 * interface Signup extends Accepts<typeof schema> { failure: ValidationFailure }
 */
export interface Accepts<Schema extends StandardSchema> {
  /** What callers pass. */
  input: InputOfSchema<Schema>;
  /** What steps see. */
  params: OutputOfSchema<Schema>;
}
