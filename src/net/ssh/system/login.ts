import type { Context } from '../../../base/context.ts';
import { EnmusterError } from '../../../base/errors.ts';
import type { Target } from '../../../model/target.ts';
import {
  ASKS_FOR_CODE,
  changedKey,
  noAlgorithm,
  otherProtocol,
  ownLimit,
  passphraseNeeded,
  refusedLogin,
  remarks,
  revokedKey,
  TOO_MANY_TRIES,
  trustedName,
  unknownHost,
  untrusted,
  wrongPassphrase,
} from '../refusals.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import type { Prompt } from './askpass.ts';
import { LoginLog } from './log.ts';

/** The login can go on only over a new connection, as this user or without this method. */
export class StartAgain extends Error {
  constructor(readonly change: { user: string } | { without: string }) {
    super('The login needs a new connection.');
  }
}

const PASSPHRASE_TRIES = 3;
const PASSWORD_METHODS = ['password', 'keyboard-interactive'];

/** What a person has answered, so that it is asked for once a run. */
const given = new WeakMap<Context, Map<string, Promise<string>>>();

/**
 * One run of `ssh` that logs in: it answers the questions, and explains a failure. It never suggests `hostKey`, which
 * would rule `ssh` out.
 */
export class SystemLogin {
  readonly log: LoginLog;
  private readonly asked = new Map<string, number>();
  private readonly notes = new Set<string>();
  /** The methods that have had the password. */
  private readonly spent = new Set<string>();

  constructor(
    readonly peer: string,
    private readonly user: string,
    private readonly without: readonly string[],
    private readonly config: HostConfig,
    private readonly target: Target,
    private readonly context: Context,
  ) {
    this.log = new LoginLog(context.trace);
  }

  /** ssh would wait for ever on a server of another kind. */
  get isMisdirected(): boolean {
    return !this.log.software && otherProtocol(this.peer, this.log.greeting) !== undefined;
  }

  /** `fromTarget` is false if the `ssh` of a jump host may be asking, which never gets the target's password. */
  async answer({ text, kind }: Prompt, fromTarget: boolean): Promise<string> {
    const { prompter } = this.context;
    const method = (fromTarget && this.log.method) || '';
    const times = (this.asked.get(text) ?? 0) + 1;
    this.asked.set(text, times);
    if (kind === 'none') {
      this.context.warn(text);
      return '';
    }
    if (PASSWORD_METHODS.includes(method)) return this.answerHost(text, method);
    const host = /^The authenticity of host '(\S+)/.exec(text)?.[1];
    if (host) return this.trust(fromTarget ? trustedName(this.config) : host.replace(/'$/, ''), text, fromTarget);
    // Until OpenSSH 8.5, a jump host could word its own question like this one.
    const isSsh = fromTarget || this.config.shows('sessiontype');
    const key = isSsh ? /^Enter passphrase for (?:key ')?(.*?)'?: $/s.exec(text)?.[1] : undefined;
    if (key) return this.passphrase(key, times);
    if (kind !== 'confirm' && !text.includes('(yes/no')) return this.ask(text);
    return (await prompter?.confirm(text.trim())) ? 'yes' : 'no';
  }

  /** After `ssh` has ended without logging in. */
  explain(): EnmusterError {
    const { log, peer } = this;
    const reply = log.words.slice(-4).join('\n');
    const name = trustedName(this.config);
    const key = log.hostKey;
    if (log.find(/Host key verification failed|host key .*revoked by file/i)) {
      const revoked = log.find(/revoked by file (.*)|is marked as revoked/);
      const changed = log.find(/^Offending \S+ key in (.*):(\d+)/);
      if (key && revoked) return revokedKey(name, key, revoked[1] ?? 'known_hosts');
      if (key && changed) return changedKey(name, key, `${changed[1]}, line ${changed[2]}`);
      if (key && !log.find(/^Error|^Certificate invalid/)) return unknownHost(name, key, false);
      const hint = `Run "ssh ${this.config.name.host}" to see which key it is, and why.`;
      return untrusted(`ssh does not trust ${peer}, or a jump host on the way.`, hint).with({ reply });
    }
    const mismatch = log.find(/no matching .*/);
    if (mismatch) return ownLimit(noAlgorithm(peer, mismatch[0]));
    const denied = log.find(/Permission denied \(.*/) ?? log.find(TOO_MANY_TRIES);
    if (denied) return this.refusal(undefined, denied.input);
    const unknownName = log.find(/Could not resolve/);
    return (
      otherProtocol(peer, log.greeting) ??
      new EnmusterError('connect', `ssh could not connect to ${peer}.`, {
        reason: log.software ? 'transient' : 'unreachable',
        reply: reply || undefined,
        hint: unknownName
          ? 'The name was not found: check its spelling, and that this machine is online.'
          : `Check the host and the port, and that "ssh ${this.config.name.host}" logs in.`,
      })
    );
  }

  private async answerHost(text: string, method: string): Promise<string> {
    const question = text.replace(/^\(\S*@\S*\) /, '');
    if (method !== 'password' && ASKS_FOR_CODE.test(question)) return this.ask(question);
    if (this.spent.has(method)) {
      // A second question that is worded anew is no sign that the first was answered wrongly.
      if (method !== 'password' && this.asked.get(text) === 1) return this.ask(question);
      const open = (name: string) => !this.spent.has(name) && !this.without.includes(name);
      const another = PASSWORD_METHODS.some((name) => open(name) && this.log.allowed?.includes(name));
      throw another ? new StartAgain({ without: method }) : this.refusal();
    }
    const login = await this.target.credentials.login(this.user);
    if (!login) throw this.refusal();
    if (login.user !== this.user) throw new StartAgain({ user: login.user });
    this.spent.add(method);
    return login.password;
  }

  private async trust(name: string, text: string, fromTarget: boolean): Promise<string> {
    const [, type = '', fingerprint = ''] = /(\S+) key fingerprint is:? (\S+?)\.?$/m.exec(text) ?? [];
    const key = (fromTarget && this.log.hostKey) || { type, fingerprint };
    const question = remarks.question(name, key);
    const confirm = async () => ((await this.context.prompter?.confirm(question)) ? 'yes' : 'no');
    if ((await this.once(question, confirm)) === 'yes') return 'yes';
    throw unknownHost(name, key, false);
  }

  /** An empty answer passes the key over. */
  private async passphrase(file: string, times: number): Promise<string> {
    const { key, passphrase } = this.target.ssh;
    const { prompter } = this.context;
    const label = `the key ${file}`;
    const typed = passphrase === undefined && prompter;
    if (passphrase !== undefined && times === 1) return passphrase;
    if (typed && times <= PASSPHRASE_TRIES) {
      const ask = () => prompter.secret(`${times > 1 ? 'Wrong. ' : ''}Passphrase for ${label}`);
      const answer = await this.once(label, ask, times > 1);
      this.context.conceal(answer);
      return answer;
    }
    const problem = times > 1 ? wrongPassphrase(label) : passphraseNeeded(label);
    // ssh shows only the start of a long path.
    if (key && 'file' in key && key.file.startsWith(file)) throw problem;
    this.notes.add(`${problem.message} ${problem.details.hint}`);
    return '';
  }

  private async ask(question: string): Promise<string> {
    const { prompter } = this.context;
    if (!prompter) throw this.refusal('It asks a question that needs a terminal.', question);
    const answer = await prompter.secret(`${this.peer} asks: ${question.trim()}`);
    this.context.conceal(answer);
    return answer;
  }

  private once(question: string, ask: () => Promise<string>, anew = false): Promise<string> {
    const answers = given.get(this.context) ?? new Map<string, Promise<string>>();
    const answer = (anew ? undefined : answers.get(question)) ?? ask();
    given.set(this.context, answers.set(question, answer));
    return answer;
  }

  private refusal(why?: string, reply = `Permission denied (${this.log.allowed?.join(', ') ?? ''})`): EnmusterError {
    const { log, config, peer, user } = this;
    const unread = log.words.filter((line) => /^Load key /.test(line));
    const sentPassword = this.spent.size + this.without.length > 0;
    const tried = [...log.tried, ...(sentPassword ? ['the password'] : [])];
    const notes = [...this.notes, ...unread.map((line) => `${line}.`)];
    const { allowed, partial } = log;
    const error = refusedLogin({ peer, user, config, tried, allowed, partial, sentPassword, notes }, reply, why);
    // The built-in client reads more keys, signs with SHA-1, goes on after too many tries, and has no BatchMode.
    const skippedAgent = this.target.ssh.key && config.agent;
    const isOurs =
      unread.length > 0 ||
      TOO_MANY_TRIES.test(reply) ||
      log.lacksSignature ||
      skippedAgent ||
      config.value('batchmode');
    return isOurs && !sentPassword ? ownLimit(error) : error;
  }
}
