// A checkout that charges, waits for someone to approve it, and then saves the order.
import { type Context, operable } from 'operable';
import { stepKey, waitFor } from 'operable/dbos';
import type { Database } from 'operable/sql';
import type { Pool } from 'pg';

interface Order {
  params: { orderId: string };
  state: { chargeKey: string; approval: { by: string } };
  result: { approvedBy: string };
  failure: 'timeout';
}

const ONE_DAY = 24 * 60 * 60 * 1000;

export class Checkout extends operable<Order>() {
  constructor(private readonly db: Database<Pool>) {
    super();
  }

  static {
    this.step('charge', { rollback: 'refund' });
    this.step('askForApproval');
    this.step(waitFor('approval', { timeout: ONE_DAY }));
    this.step('saveOrder', { around: 'inTransaction' });
  }

  get inTransaction(): ReturnType<Database<Pool>['transaction']> {
    return this.db.transaction();
  }

  charge(ctx: Context<Order>): void {
    // A payment service that is given this key charges once, though a crash makes the step run again.
    ctx.state.chargeKey = stepKey();
    console.log('charged the card');
  }

  refund(): void {
    console.log('refunded the card');
  }

  askForApproval(): void {
    console.log('asked for approval');
  }

  async saveOrder(ctx: Context<Order>): Promise<void> {
    const approvedBy = ctx.getOrThrow('approval').by;
    await this.db.client.query('INSERT INTO orders VALUES ($1, $2)', [ctx.params.orderId, approvedBy]);
    console.log('saved the order');
    ctx.succeed({ approvedBy });
  }
}
