import type { Context } from '../../base/context.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import type { Credentials } from '../../model/target.ts';
import {
  basicToken,
  type Challenge,
  chooseChallenge,
  type Login,
  parseChallenges,
  type Signer,
  signerFor,
} from './auth.ts';
import { quote, type Reply } from './reply.ts';
import type { DavRoot } from './root.ts';

type Attempt = (signer: Signer | undefined) => Promise<Reply>;

const warned = new WeakSet<Credentials>();

/** Answers a server's challenges. Nothing is sent before one comes: a server that offers Digest never sees Basic. */
export class Authenticator {
  /** Set once the server has accepted the login. */
  signer: Signer | undefined;
  private firstTry: Promise<Reply> | undefined;

  constructor(
    private readonly root: DavRoot,
    private readonly credentials: Credentials,
    private readonly context: Context,
  ) {}

  async send(attempt: Attempt): Promise<Reply> {
    const { signer } = this;
    const reply = await attempt(signer);
    if (reply.status !== 401) return reply;
    const challenge = this.challengeIn(reply);
    if (signer) {
      // A Digest nonce goes stale, and not every server says so.
      if (challenge.scheme !== 'digest') throw await this.refused(reply);
      return this.answer(challenge, attempt);
    }
    // Only one request tries the password: hosts ban an address after a few refusals.
    if (this.firstTry) return this.firstTry.then(() => this.send(attempt));
    this.firstTry = this.answer(challenge, attempt).catch((error) => {
      if (isTransient(error)) this.firstTry = undefined;
      throw error;
    });
    return this.firstTry;
  }

  private async answer(challenge: Challenge, attempt: Attempt): Promise<Reply> {
    const login = await this.login();
    if (challenge.scheme === 'basic') this.prepareBasic(login);
    const signer = signerFor(challenge, login);
    const reply = await attempt(signer);
    if (reply.status === 401) throw await this.refused(reply);
    this.signer = signer;
    return reply;
  }

  private challengeIn(reply: Reply): Challenge {
    const offered = parseChallenges(reply.headers['www-authenticate']);
    const challenge = chooseChallenge(offered, this.root.secure);
    if (challenge) return challenge;
    const schemes = offered.map(({ scheme }) => scheme).join(', ') || 'none named';
    throw new EnmusterError(
      'connect',
      `${this.root.hostname} wants a kind of login that is not supported (${schemes}).`,
      {
        reason: 'login',
        reply: quote(reply),
        hint: 'Switch on Basic or Digest authentication on the server.',
      },
    );
  }

  private async login(): Promise<Login> {
    const login = await this.credentials.login();
    if (login) return login;
    throw new EnmusterError('connect', `${this.root.hostname} wants a user and a password.`, {
      reason: 'login',
      hint: 'Set "user" and "password", or ENMUSTER_USER and ENMUSTER_PASSWORD.',
    });
  }

  private prepareBasic(login: Login): void {
    this.context.conceal(basicToken(login));
    if (this.root.secure || warned.has(this.credentials)) return;
    warned.add(this.credentials);
    this.context.warn(`The password for ${this.root.hostname} travels unencrypted. Use davs:// if the host offers it.`);
  }

  private async refused(reply: Reply): Promise<EnmusterError> {
    const { user } = await this.login();
    return new EnmusterError('connect', `${this.root.hostname} refused the login of ${user}.`, {
      reason: 'login',
      reply: quote(reply),
      hint: 'Check the user and the password.',
    });
  }
}
