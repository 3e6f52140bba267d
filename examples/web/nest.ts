// An operation as a NestJS provider, with its dependencies and a nested operation injected.
// npm ci --prefix examples/web && npx ts-node examples/web/nest.ts
import 'reflect-metadata';
import {
  Body,
  ConflictException,
  Controller,
  Get,
  Injectable,
  Module,
  Post,
  UnprocessableEntityException,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { type Context, operable, type ValidationFailure } from 'operable';
import { z } from 'zod';

interface Invitation {
  params: { email: string };
  result: { invited: string };
  failure: 'already invited' | ValidationFailure;
}

@Injectable()
class Guests {
  readonly emails = new Set<string>();
}

@Injectable()
class Mailer {
  readonly outbox: string[] = [];
}

@Injectable()
class Notify extends operable<Invitation>() {
  static {
    this.step('send');
  }

  constructor(private readonly mailer: Mailer) {
    super();
  }

  send(ctx: Context<Invitation>): void {
    this.mailer.outbox.push(`You are invited, ${ctx.params.email}`);
  }
}

@Injectable()
class Invite extends operable<Invitation>() {
  static {
    this.accepts(z.object({ email: z.email() }));
    this.step('add');
    this.step('notify');
  }

  constructor(
    private readonly guests: Guests,
    readonly notify: Notify,
  ) {
    super();
  }

  add(ctx: Context<Invitation>): Context<Invitation> {
    const { email } = ctx.params;
    if (this.guests.emails.has(email)) return ctx.fail('already invited');
    this.guests.emails.add(email);
    return ctx.succeed({ invited: email });
  }
}

@Controller('invitations')
class InvitationsController {
  constructor(
    private readonly invite: Invite,
    private readonly mailer: Mailer,
  ) {}

  @Post()
  async create(@Body('email') email: string): Promise<Invitation['result']> {
    return (await this.invite.callAsync({ email })).match({
      success: (result) => result,
      failure: (failure) => {
        throw typeof failure === 'string' ? new ConflictException(failure) : new UnprocessableEntityException(failure);
      },
    });
  }

  @Get()
  list(): string[] {
    return this.mailer.outbox;
  }
}

@Module({ controllers: [InvitationsController], providers: [Guests, Mailer, Notify, Invite] })
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['error'] });
  await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
  console.log(await app.getUrl());
}

void main();
