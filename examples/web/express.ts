// A route that maps results to status codes, and undoes its work when the client goes away.
// npm ci --prefix examples/web && npx ts-node examples/web/express.ts
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { type Context, operable, type ValidationFailure } from 'operable';
import { z } from 'zod';

interface Booking {
  params: { seat: string; card: string };
  result: { seat: string };
  failure: { status: 402 | 409; reason: string } | ValidationFailure;
}

const taken = new Set<string>();

class BookSeat extends operable<Booking>() {
  static {
    this.accepts(z.object({ seat: z.string(), card: z.string() }));
    this.step('reserve', { rollback: (ctx) => taken.delete(ctx.params.seat) });
    this.step('charge');
  }

  static reserve(ctx: Context<Booking>): void {
    if (taken.has(ctx.params.seat)) ctx.fail({ status: 409, reason: 'the seat is taken' });
    else taken.add(ctx.params.seat);
  }

  // Stands in for a payment provider, which is slow for one card, declines another, and is down for a third.
  static async charge(ctx: Context<Booking>): Promise<void> {
    const { seat, card } = ctx.params;
    await sleep(card === 'slow' ? 60_000 : 0, undefined, { signal: ctx.signal });
    if (card === 'broken') throw new Error('The payment provider is down.');
    if (card === 'expired') ctx.fail({ status: 402, reason: 'the card was declined' });
    else ctx.succeed({ seat });
  }
}

const app = express().use(express.json());

app.get('/bookings', (_request, response) => response.json([...taken]));

app.post('/bookings', async (request, response) => {
  const client = new AbortController();
  response.on('close', () => client.abort());
  if (Array.isArray(request.body)) return void response.status(400).json({ reason: 'send a JSON object' });
  try {
    const ctx = await BookSeat.callAsync(request.body, { signal: client.signal });
    ctx.match({
      success: (booking) => response.status(201).json(booking),
      failure: (failure) => response.status('issues' in failure ? 422 : failure.status).json(failure),
    });
  } catch (error) {
    // After an abort there is nobody to answer. Express logs any other error, and answers 500.
    if (!client.signal.aborted || error !== client.signal.reason) throw error;
  }
});

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
