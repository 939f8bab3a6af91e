import type { Context } from '../../../base/context.ts';
import { EnmusterError, messageOf } from '../../../base/errors.ts';
import type { Credentials } from '../../../model/target.ts';
import { ASKS_FOR_CODE, ownLimit, refusedLogin, TOO_MANY_TRIES } from '../refusals.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import type { BuiltinConnection } from './connection.ts';
import type { Identity } from './identities.ts';
import type { AuthReply, Question } from './wire.ts';

export interface Account {
  readonly config: HostConfig;
  /** Changes if the password turns out to come with a user of its own. */
  user: string;
  /** The key that worked last is moved to the front. */
  readonly identities: Identity[];
  /** Why keys were passed over. */
  readonly notes: Set<string>;
  readonly findPassword: Credentials['login'];
}

const MAX_QUESTION_ROUNDS = 10;

/** One login: keys, then the password. Nothing is tried twice, also where that takes several connections. */
export class Login {
  private readonly keys: Identity[];
  private readonly methods = new Set(['password', 'keyboard-interactive', 'none']);
  private readonly tried = new Set<string>();
  /** What the host takes next; unknown until it has refused something. */
  private allowed?: readonly string[];
  private partial = false;
  private sentPassword = false;
  private passwordRefused = false;
  private hostsWords?: string;

  constructor(
    private readonly account: Account,
    private readonly peer: string,
    private readonly context: Context,
  ) {
    this.keys = [...account.identities];
    for (const method of account.config.methodsOff) this.methods.delete(method);
  }

  /** `false` means that the login must go on over a new connection. */
  async run(connection: BuiltinConnection): Promise<boolean> {
    const { user } = this.account;
    const untried = () => this.keys.length + this.methods.size;
    const before = untried();
    try {
      while (this.account.user === user) {
        const reply = await this.tryNext(connection);
        if (reply?.type === 'success') return true;
        if (reply?.type === 'expired') throw this.refusal(connection, 'Its password has expired.', reply.text);
        if (reply?.type !== 'failure') continue;
        this.allowed = reply.methods;
        this.passwordRefused = this.sentPassword && !reply.partial;
        this.partial ||= reply.partial;
      }
      // OpenSSH allows one user name a connection.
      return false;
    } catch (error) {
      if (error !== connection.failure) throw error;
      const reply = connection.failure?.details.reply;
      const tooMany = TOO_MANY_TRIES.test(reply ?? '');
      if (!tooMany && !this.passwordRefused) throw error;
      // MaxAuthTries was spent on keys that are for other hosts.
      if (!this.sentPassword && untried() < before) return false;
      throw this.refusal(connection, undefined, reply);
    }
  }

  private async tryNext(connection: BuiltinConnection): Promise<AuthReply | undefined> {
    const allows = (method: string) => this.allowed?.includes(method) ?? true;
    const key = allows('publickey') ? this.keys.shift() : undefined;
    if (key) return this.tryKey(connection, key);
    const method = ['password', 'keyboard-interactive'].find((name) => this.methods.has(name) && allows(name));
    // Asking the host what it takes costs a round trip, which is only worth it before asking a person.
    if (!this.allowed && (!method || this.context.prompter) && this.methods.delete('none')) {
      return connection.exchange(() => connection.wire.none(this.account.user));
    }
    if (!method) throw this.refusal(connection);
    const { user } = this.account;
    const login = await this.account.findPassword(user);
    if (login && login.user !== user) {
      this.account.user = login.user;
      return undefined;
    }
    this.methods.delete(method);
    if (method === 'password') {
      return login && this.sendPassword(connection, () => connection.wire.password(user, login.password));
    }
    return login || this.context.prompter ? this.converse(connection, login?.password) : undefined;
  }

  private async tryKey(connection: BuiltinConnection, key: Identity): Promise<AuthReply | undefined> {
    const { user, identities, notes } = this.account;
    const { offer } = key;
    this.context.trace?.(`Logging in to ${this.peer} as ${user} with ${key.label}`);
    this.tried.add(key.label);
    if (offer) {
      const reply = await connection.exchange(() => connection.wire.offer(user, offer));
      this.putBackIfEarly(key, reply);
      if (reply.type !== 'key-ok') return reply;
    }
    let send: () => void;
    try {
      send = await connection.wire.sign(user, await key.signer());
    } catch (error) {
      if (error instanceof EnmusterError && error.kind === 'interrupted') throw error;
      if (connection.failure) throw connection.failure;
      this.tried.delete(key.label);
      const { hint = '' } = error instanceof EnmusterError ? error.details : {};
      notes.add(hint ? `${messageOf(error)} ${hint}` : `Could not sign with ${key.label}: ${messageOf(error)}.`);
      return undefined;
    }
    const reply = await connection.exchange(send);
    this.putBackIfEarly(key, reply);
    if (reply.type === 'success') identities.unshift(...identities.splice(identities.indexOf(key), 1));
    return reply;
  }

  /** A host that wants the password first refuses any key until then. */
  private putBackIfEarly(key: Identity, reply: AuthReply): void {
    if (reply.type === 'failure' && !reply.partial && !reply.methods.includes('publickey')) this.keys.unshift(key);
  }

  private sendPassword(connection: BuiltinConnection, send: () => void): Promise<AuthReply> {
    this.context.trace?.(`Logging in to ${this.peer} as ${this.account.user} with the password`);
    return connection.exchange(() => {
      this.tried.add('the password');
      this.sentPassword = true;
      send();
    });
  }

  /** Keyboard-interactive: the password answers one question, and a person the others. */
  private async converse(connection: BuiltinConnection, password: string | undefined): Promise<AuthReply> {
    let unused = password;
    let reply = await connection.exchange(() => connection.wire.keyboard(this.account.user));
    for (let round = 0; reply.type === 'questions'; round++) {
      if (round === MAX_QUESTION_ROUNDS) throw this.refusal(connection, 'It asked too many questions.');
      this.hostsWords = reply.text || this.hostsWords;
      const answers: string[] = [];
      for (const question of reply.questions) {
        if (unused !== undefined && !question.echo && !ASKS_FOR_CODE.test(question.prompt)) {
          answers.push(unused);
          unused = undefined;
        } else answers.push(await this.ask(connection, reply.text, question));
      }
      const send = () => connection.wire.answer(answers);
      reply = await (answers.length > 0 ? this.sendPassword(connection, send) : connection.exchange(send));
    }
    return reply;
  }

  private async ask(connection: BuiltinConnection, heading: string, { prompt, echo }: Question): Promise<string> {
    const { prompter } = this.context;
    if (!prompter) throw this.refusal(connection, 'It asks a question that needs a terminal.', prompt);
    const question = `${this.peer} asks: ${`${heading} ${prompt}`.trim()}`;
    if (echo) return prompter.text(question);
    const answer = await prompter.secret(question);
    this.context.conceal(answer);
    return answer;
  }

  private refusal(connection: BuiltinConnection, why?: string, reply = this.hostsWords): EnmusterError {
    const { peer, tried, allowed, partial, sentPassword } = this;
    const { user, config, notes } = this.account;
    const words = reply ?? `${connection.banner}Permission denied (${allowed?.join(', ') ?? ''})`;
    const error = refusedLogin({ peer, user, config, tried, allowed, partial, sentPassword, notes }, words, why);
    const hasKerberos = config.value('gssapiauthentication') && allowed?.includes('gssapi-with-mic');
    // ssh may be able to use a key that we passed over, as from macOS's keychain.
    return !sentPassword && (notes.size > 0 || hasKerberos) ? ownLimit(error) : error;
  }
}
