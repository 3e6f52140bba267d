// Runs look for news before and after each step, and while they wait. One query serves all that look at a time.
import { setImmediate } from 'node:timers/promises';
import { ignore } from '../values.js';
import type { News, System } from './internals.js';

interface Batch {
  readonly ids: Set<string>;
  readonly answer: Promise<Map<string, News>>;
  isSent: boolean;
}

const latest = new WeakMap<System, Batch>();

/** The answer is never older than the question. It is absent if the run was deleted. */
export async function newsOf(system: System, id: string): Promise<News | undefined> {
  const last = latest.get(system);
  const batch = last && !last.isSent ? last : batchAfter(system, last);
  batch.ids.add(id);
  return (await batch.answer).get(id);
}

function batchAfter(system: System, last: Batch | undefined): Batch {
  const ask = async (): Promise<Map<string, News>> => {
    await last?.answer.catch(ignore);
    await setImmediate();
    batch.isSent = true;
    return new Map((await system.newsOf([...batch.ids])).map((news) => [news.id, news]));
  };
  const batch: Batch = { ids: new Set(), answer: ask(), isSent: false };
  latest.set(system, batch);
  return batch;
}
