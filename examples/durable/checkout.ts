// An ordinary operation. Nothing in it knows that it will run durably.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Context, operable } from 'operable';
import type { Database } from 'operable/sql';
import type { Pool } from 'pg';

interface Order {
  params: { orderId: string };
  state: { chargeId: string };
  result: { chargeId: string };
}

export class Checkout extends operable<Order>() {
  constructor(private readonly db: Database<Pool>) {
    super();
  }

  static {
    this.step('charge', { rollback: 'refund' });
    this.around('inTransaction', () => {
      this.step('saveOrder');
      this.step('saveInvoice');
    });
    this.step('confirm');
  }

  get inTransaction(): ReturnType<Database<Pool>['transaction']> {
    return this.db.transaction();
  }

  charge(ctx: Context<Order>): void {
    ctx.state.chargeId = `charge-for-${ctx.params.orderId}`;
    console.log('charged the card');
  }

  refund(): void {
    console.log('refunded the card');
  }

  async saveOrder(ctx: Context<Order>): Promise<void> {
    await this.db.client.query("INSERT INTO records VALUES ('order', $1)", [ctx.params.orderId]);
    console.log('wrote the order');
  }

  async saveInvoice(ctx: Context<Order>): Promise<void> {
    await sleep(1000);
    await this.db.client.query("INSERT INTO records VALUES ('invoice', $1)", [ctx.params.orderId]);
    console.log('wrote the invoice');
  }

  confirm(ctx: Context<Order>): void {
    ctx.succeed({ chargeId: ctx.getOrThrow('chargeId') });
  }
}
