// Static steps that read and write one context, with a rollback and a failure step.
import { type Context, operable } from 'operable';

interface Booking {
  params: { seat: string; card: 'valid' | 'expired' };
  state: { price: number };
  result: string;
  failure: string;
}

const taken = new Set<string>();

class BookSeat extends operable<Booking>() {
  static {
    this.step('reserve', { rollback: 'release' });
    this.step('charge');
    this.failure('explain');
  }

  static reserve(ctx: Context<Booking>): void {
    taken.add(ctx.params.seat);
    ctx.state.price = 40;
  }

  static release(ctx: Context<Booking>): void {
    taken.delete(ctx.params.seat);
  }

  static charge(ctx: Context<Booking>): void {
    if (ctx.params.card === 'expired') ctx.fail('the card has expired');
    else ctx.succeed(`seat ${ctx.params.seat} for ${ctx.getOrThrow('price')} euros`);
  }

  static explain(ctx: Context<Booking>): void {
    if (ctx.isFailure) ctx.fail(`${ctx.failedStep} failed: ${ctx.result}`);
  }
}

console.log(BookSeat.call({ seat: '4A', card: 'valid' }).result);
console.log(BookSeat.call({ seat: '4B', card: 'expired' }).result);
console.log('taken:', [...taken].join());
