import { type Context, operable, type OperationClass, type ValidationFailure } from 'operable';
import type { Database } from 'operable/sql';
import { z } from 'zod';
import type { Sql } from './database.js';

export interface Signup {
  params: { name: string; homeSchooled?: boolean };
  state: { id: number };
  result: { status: 201; id: number } | { status: 202 };
  failure: { status: 409; reason: 'name taken' | 'no points left' } | ValidationFailure;
}

const schema = z.object({ name: z.string().trim().min(1), homeSchooled: z.boolean().optional() });
const POINTS = 100;
const BUDGET = 100;

export function defineOperations(db: Database<Sql>): Record<'SignUp' | 'WaitList', OperationClass<Signup>> {
  class GivePoints extends operable<Signup>() {
    static {
      this.step('grant');
      this.step('checkBudget');
    }

    static async grant(ctx: Context<Signup>): Promise<void> {
      await db.client.query('INSERT INTO points VALUES ($1, $2)', [ctx.getOrThrow('id'), POINTS]);
    }

    static async checkBudget(ctx: Context<Signup>): Promise<void> {
      const { rows } = await db.client.query('SELECT 1 FROM points HAVING sum(amount) > $1', [BUDGET]);
      if (rows.length > 0) ctx.fail({ status: 409, reason: 'no points left' });
    }
  }

  class SignUp extends operable<Signup>() {
    static {
      this.accepts(schema);
      this.around(db.transaction(), () => {
        this.step('createStudent');
        this.step(GivePoints, { if: 'isHomeSchooled' });
      });
      this.step('respond');
      this.failure('explain');
    }

    static async createStudent(ctx: Context<Signup>): Promise<void> {
      const insert = 'INSERT INTO students (name) VALUES ($1) ON CONFLICT DO NOTHING RETURNING id';
      const [student] = (await db.client.query<{ id: number }>(insert, [ctx.params.name])).rows;
      if (student) ctx.state.id = student.id;
      else ctx.fail({ status: 409, reason: 'name taken' });
    }

    static isHomeSchooled(ctx: Context<Signup>): boolean {
      return ctx.params.homeSchooled === true;
    }

    static respond(ctx: Context<Signup>): void {
      ctx.succeed({ status: 201, id: ctx.getOrThrow('id') });
    }

    static explain(ctx: Context<Signup>): void {
      console.log(`log: the sign-up failed at ${ctx.failedStep}`);
    }
  }

  /** Chained after a sign-up, it recovers the one failure that is not the student's fault. */
  class WaitList extends operable<Signup>() {
    static {
      this.failure('enlist', { if: (ctx) => ctx.failedStep === 'checkBudget' });
    }

    static async enlist(ctx: Context<Signup>): Promise<void> {
      await db.client.query('INSERT INTO waiting_list VALUES ($1)', [ctx.params.name]);
      ctx.succeed({ status: 202 });
    }
  }

  return { SignUp, WaitList };
}
