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
