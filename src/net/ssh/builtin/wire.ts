/**
 * All that we use of ssh2 1.17 beyond its public interface. Its own login spends a round trip on asking about every
 * key, can't open a key late, and loses the host's list of methods after an agent's key.
 */
import type { Client } from 'ssh2';
import { keyTypeOf } from '../known-hosts.ts';
import { PacketCompressor } from './compression.ts';
import type { RsaHash, Signer } from './keys.ts';

export interface Question {
  readonly prompt: string;
  readonly echo: boolean;
}

export type AuthReply =
  | { readonly type: 'success' | 'key-ok' | 'ready' }
  | { readonly type: 'failure'; readonly methods: readonly string[]; readonly partial: boolean }
  | { readonly type: 'expired'; readonly text: string }
  | { readonly type: 'questions'; readonly text: string; readonly questions: readonly Question[] };

type Sign = (data: Buffer, send: (signature: Buffer) => void) => void;

type StartSession = (channel: number, what: string, wantsReply: boolean) => void;

interface Protocol {
  _handlers: Record<string, (protocol: Protocol, ...details: never[]) => void>;
  _packetRW: { write: { _zlib?: { writeSync(payload: Buffer): Buffer[] & { totalLen: number } } } };
  authNone(user: string): void;
  authPassword(user: string, password: string): void;
  authKeyboard(user: string): void;
  authInfoRes(answers: readonly string[]): void;
  authPK(user: string, key: Buffer, algorithm: string, sign?: Sign): void;
  exec: StartSession;
  subsystem: StartSession;
  requestFailure(): void;
  ping(): void;
}

const RSA_ALGORITHMS: readonly (readonly [string, RsaHash])[] = [
  ['rsa-sha2-512', 'sha512'],
  ['rsa-sha2-256', 'sha256'],
];

/** The messages of a login. Make it right after `client.connect`. */
export class Wire {
  private readonly protocol: Protocol;
  private compressesAfterLogin = false;
  private signatureAlgorithms: readonly string[] = [];

  constructor(
    private readonly client: Client,
    onReply: (reply: AuthReply) => void,
  ) {
    this.protocol = (client as unknown as { _protocol: Protocol })._protocol;
    const handlers: Protocol['_handlers'] = {
      SERVICE_ACCEPT: () => onReply({ type: 'ready' }),
      USERAUTH_PK_OK: () => onReply({ type: 'key-ok' }),
      USERAUTH_FAILURE: (_, methods: string[], partial: boolean) => onReply({ type: 'failure', methods, partial }),
      USERAUTH_PASSWD_CHANGEREQ: (_, text: string) => onReply({ type: 'expired', text }),
      USERAUTH_INFO_REQUEST: (_, name: string, instructions: string, questions: Question[]) =>
        onReply({ type: 'questions', text: `${name} ${instructions}`.trim(), questions }),
      EXT_INFO: (_, extensions: { name: string; algs?: string[] }[]) => {
        const offered = extensions.find(({ name }) => name === 'server-sig-algs');
        this.signatureAlgorithms = offered?.algs ?? this.signatureAlgorithms;
      },
      // ssh2 would have the host prove all its keys, and throws on a type that it doesn't know.
      GLOBAL_REQUEST: (protocol, _name: string, wantsReply: boolean) => {
        if (wantsReply) protocol.requestFailure();
        // OpenSSH holds back its next packet until this one is acknowledged, which TCP would delay by 40 ms.
        else protocol.ping();
      },
    };
    Object.assign(this.protocol._handlers, handlers);
    client.on('handshake', ({ cs }) => {
      this.compressesAfterLogin = cs.compress === 'zlib@openssh.com';
    });
    client.on('ready', () => {
      this.takeOverCompression();
      onReply({ type: 'success' });
    });
  }

  /** The host's program and version. */
  get software(): string {
    return (this.client as unknown as { _remoteVer?: string })._remoteVer ?? '';
  }

  none(user: string): void {
    this.protocol.authNone(user);
  }

  password(user: string, password: string): void {
    this.protocol.authPassword(user, password);
  }

  keyboard(user: string): void {
    this.protocol.authKeyboard(user);
  }

  answer(answers: readonly string[]): void {
    this.protocol.authInfoRes(answers);
  }

  offer(user: string, publicKey: Buffer): void {
    this.protocol.authPK(user, publicKey, this.algorithmFor(publicKey)[0]);
  }

  /** Resolves to a function that sends the signed request. */
  sign(user: string, signer: Signer): Promise<() => void> {
    const [algorithm, hash] = this.algorithmFor(signer.publicKey);
    return new Promise((resolve, reject) => {
      this.protocol.authPK(user, signer.publicKey, algorithm, (data, send) => {
        signer.sign(data, hash).then((signature) => resolve(() => send(signature)), reject);
      });
    });
  }

  /**
   * Call right after asking OpenSSH for a connection's first channel. It numbers that one 0, so the request need not
   * wait for the answer, which TCP would also hold back for a round trip.
   */
  startAhead(kind: 'exec' | 'subsystem', what: string): void {
    const { protocol } = this;
    const start = protocol[kind];
    start.call(protocol, 0, what, true);
    // ssh2 makes the same request once the channel is open, and takes the reply to ours for its own.
    protocol[kind] = (channel, ...request) => {
      if (channel === 0) protocol[kind] = start;
      else start.call(protocol, channel, ...request);
    };
  }

  /** Has the host send something. */
  ping(): void {
    this.protocol.ping();
  }

  /** The stream of zlib@openssh.com starts with the login's success. After new session keys, ssh2's own is back. */
  private takeOverCompression(): void {
    const zlib = this.protocol._packetRW.write._zlib;
    if (!zlib || !this.compressesAfterLogin) return;
    const compressor = new PacketCompressor();
    zlib.writeSync = (payload) => {
      const parts = compressor.compress(payload);
      return Object.assign(parts, { totalLen: parts.reduce((sum, part) => sum + part.length, 0) });
    };
  }

  private algorithmFor(publicKey: Buffer): readonly [string, RsaHash?] {
    const type = keyTypeOf(publicKey);
    if (type !== 'ssh-rsa') return [type];
    return RSA_ALGORITHMS.find(([name]) => this.signatureAlgorithms.includes(name)) ?? [type, 'sha1'];
  }
}
