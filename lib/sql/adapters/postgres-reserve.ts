// When a connection closes, version 3 of postgres.js forgets one caller of `reserve` that is waiting, for good.
// So callers wait here, any reservation serves the oldest, and each close adds a spare one.

export interface Reserved {
  unsafe(text: string, values?: unknown[], options?: object): PromiseLike<unknown>;
  release(): void;
}

/** The part of postgres.js that is used. */
export interface PostgresJs {
  readonly options: { max: number; onclose?: (id: number) => void };
  reserve(): PromiseLike<unknown>;
}

interface Caller {
  resolve(reserved: Reserved): void;
  reject(error: unknown): void;
}

const queues = new WeakMap<PostgresJs, Caller[]>();

export function reserve(sql: PostgresJs): Promise<Reserved> {
  const queue = queues.get(sql) ?? watchCloses(sql);
  return new Promise((resolve, reject) => {
    queue.push({ resolve, reject });
    reserveForOldest(sql, queue);
  });
}

function watchCloses(sql: PostgresJs): Caller[] {
  const queue: Caller[] = [];
  const { onclose } = sql.options;
  sql.options.onclose = (...args) => {
    if (queue.length > 0) queueMicrotask(() => reserveForOldest(sql, queue));
    onclose?.(...args);
  };
  queues.set(sql, queue);
  return queue;
}

function reserveForOldest(sql: PostgresJs, queue: Caller[]): void {
  sql.reserve().then(
    (reserved) => (queue.length > 0 ? queue.shift()?.resolve(reserved as Reserved) : (reserved as Reserved).release()),
    (error) => queue.shift()?.reject(error),
  );
}
