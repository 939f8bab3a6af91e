import type { Context } from '../../base/context.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { parentOf } from '../../base/paths.ts';
import type { NetworkSettings } from '../../model/target.ts';
import { type Channel, ChannelRefused, type SshConnection } from '../../net/ssh/connection.ts';
import { Decoder, type Field } from '../../net/ssh/encoding.ts';
import type { RemoteStat } from '../transport.ts';
import { encodePacket, PacketSplitter, REPLIES, type RequestName, readAttributes, STATUS } from './packets.ts';

/** The server's no to one request. */
export class SftpRefusal extends Error {
  constructor(
    readonly code: number,
    text: string,
  ) {
    super(text || `SFTP status ${code}`);
  }
}

export function hasStatus(error: unknown, code: number): boolean {
  return error instanceof SftpRefusal && error.code === code;
}

/** For `catch`: a refusal becomes the value, and a broken connection still throws. */
export function asRefusal(error: unknown): SftpRefusal {
  if (error instanceof SftpRefusal) return error;
  throw error;
}

interface Pending {
  readonly expected: number;
  settle(fields: Decoder): void;
  reject(error: Error): void;
}

const CHECKS_PER_TIMEOUT = 4;
/** Enough for 100 Mbit/s over a round trip of 160 ms. */
const IN_FLIGHT_BYTES = 2 * 1024 * 1024;
const OPENSSH_EXTENSIONS = ['posix-rename', 'statvfs', 'fstatvfs'].map((name) => `${name}@openssh.com`).join();
const OPENSSH_ONLY = 'lsetstat@openssh.com';

/**
 * Pipelined SFTP requests. ssh2's own client sends an SSH packet for each request, can't get past a login shell's
 * greeting, and leaves requests unanswered when the connection breaks.
 */
export class SftpClient {
  readonly extensions = new Set<string>();
  private readonly pending = new Map<number, Pending>();
  private readonly splitter = new PacketSplitter();
  private outbox: Buffer[] = [];
  private lastId = 0;
  private silentChecks = 0;
  private errorOutput = '';

  private constructor(
    private readonly connection: SshConnection,
    private readonly channel: Channel,
    private readonly trace: Context['trace'],
    /** Data in flight holds up every other call, and Ctrl-C. */
    readonly maxUnconfirmedBytes: number,
  ) {}

  /** Its ways are known: it works in order, and has handles to spare. Dropbear borrows OpenSSH's SFTP server. */
  get isOpenSsh(): boolean {
    const { software } = this.connection;
    // Through the user's master connection, only the list of extensions tells.
    if (!software) return [...this.extensions].join().startsWith(OPENSSH_EXTENSIONS);
    return software.startsWith('OpenSSH') || (software.startsWith('dropbear') && this.extensions.has(OPENSSH_ONLY));
  }

  get isRclone(): boolean {
    return this.connection.software.startsWith('rclone');
  }

  static async start(connection: SshConnection, network: NetworkSettings, context: Context): Promise<SftpClient> {
    const channel = await connection.subsystem('sftp').catch((error) => {
      throw error instanceof ChannelRefused ? noSftp(error.message) : error;
    });
    const client = new SftpClient(
      connection,
      channel,
      context.trace,
      Math.min(network.limitRate ?? IN_FLIGHT_BYTES, IN_FLIGHT_BYTES),
    );
    client.listen(network.timeoutMs);
    // INIT's version, 3, stands where other requests have their id, and the reply is filed under 0.
    await client.send(0, encodePacket('INIT', [3]), REPLIES.VERSION, (fields) => {
      for (; !fields.done; fields.bytes()) client.extensions.add(fields.text());
    });
    return client;
  }

  /** A request that is answered with a status. */
  run(name: RequestName, ...fields: Field[]): Promise<undefined> {
    return this.request(name, fields, REPLIES.STATUS, () => undefined);
  }

  open(name: 'OPEN' | 'OPENDIR', ...fields: Field[]): Promise<Buffer> {
    return this.request(name, fields, REPLIES.HANDLE, (reply) => Buffer.from(reply.bytes()));
  }

  attributes(name: 'STAT' | 'LSTAT' | 'FSTAT', subject: Field): Promise<RemoteStat> {
    return this.request(name, [subject], REPLIES.ATTRS, readAttributes);
  }

  /** `undefined` is proven absence. */
  async stat(path: string, name: 'STAT' | 'LSTAT' = 'LSTAT'): Promise<RemoteStat | undefined> {
    try {
      return await this.attributes(name, path);
    } catch (error) {
      if (await this.provesAbsence(error, path)) return undefined;
      throw error;
    }
  }

  async provesAbsence(error: unknown, path: string): Promise<boolean> {
    if (hasStatus(error, STATUS.NO_SUCH_FILE)) return true;
    // SFTP has no status for a path below a file, and some servers just call it a failure.
    const parent = parentOf(path);
    if (!hasStatus(error, STATUS.FAILURE) || ['', '.', '/'].includes(parent)) return false;
    return (await this.stat(parent, 'STAT'))?.kind !== 'folder';
  }

  /** `undefined` at the end of the file. */
  read(handle: Buffer, position: number, length: number): Promise<Buffer | undefined> {
    const fields = [handle, BigInt(position), length];
    return this.request('READ', fields, REPLIES.DATA, (reply) => reply.bytes()).catch(unlessEnd);
  }

  /** `undefined` at the end of the folder. */
  names(name: 'READDIR' | 'READLINK' | 'REALPATH', subject: Field): Promise<[string, RemoteStat][] | undefined> {
    return this.request(name, [subject], REPLIES.NAME, (reply) => {
      const entries: [string, RemoteStat][] = [];
      for (let count = reply.uint32(); count > 0; count--) {
        const [text] = [reply.text(), reply.bytes()];
        entries.push([text, readAttributes(reply)]);
      }
      return entries;
    }).catch(unlessEnd);
  }

  private request<T>(name: RequestName, fields: readonly Field[], expected: number, read: (reply: Decoder) => T) {
    const id = (this.lastId++ % 0xffff_fffe) + 1;
    if (this.trace && name !== 'WRITE' && name !== 'READ') {
      this.trace(`> ${id} ${name} ${fields.filter((field) => typeof field === 'string').join(' ')}`);
    }
    return this.send(id, encodePacket(name, [id, ...fields]), expected, read);
  }

  private send<T>(id: number, packet: Buffer, expected: number, read: (reply: Decoder) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.connection.failure) return reject(this.connection.failure);
      this.pending.set(id, { expected, reject, settle: (fields) => resolve(read(fields)) });
      if (this.outbox.push(packet) > 1) return;
      setImmediate(() => {
        if (!this.connection.failure) this.channel.write(Buffer.concat(this.outbox));
        this.outbox = [];
      });
    });
  }

  private listen(timeoutMs: number): void {
    const fail = (message: string, reply?: string) =>
      this.connection.fail(
        this.pending.has(0)
          ? noSftp(`${this.splitter.greeting}${this.errorOutput}` || message)
          : new EnmusterError('connect', message, { reason: 'transient', reply }),
      );
    this.channel.on('data', (chunk: Buffer) => {
      this.silentChecks = 0;
      try {
        for (const packet of this.splitter.push(chunk)) this.receive(packet);
      } catch (error) {
        fail('The SFTP server sent a reply that makes no sense.', messageOf(error));
      }
    });
    this.channel.stderr.on('data', (chunk: Buffer) => {
      this.errorOutput = `${this.errorOutput}${chunk}`.slice(-500);
    });
    this.channel.on('close', () => fail('The SFTP server ended.', this.errorOutput || undefined));
    // The SSH server can be alive while its SFTP server is stuck.
    const watchdog = setInterval(() => {
      if (this.pending.size === 0) this.silentChecks = 0;
      else if (++this.silentChecks > CHECKS_PER_TIMEOUT + 1)
        fail(`The SFTP server was silent for ${timeoutMs / 1000} s.`);
    }, timeoutMs / CHECKS_PER_TIMEOUT).unref();
    this.connection.watch((failure) => {
      clearInterval(watchdog);
      for (const { reject } of this.pending.values()) reject(failure);
      this.pending.clear();
    });
  }

  private receive(packet: Buffer): void {
    const [type] = packet;
    const fields = new Decoder(packet, 1);
    const number = fields.uint32();
    const id = type === REPLIES.VERSION ? 0 : number;
    const request = this.pending.get(id);
    if (!request) throw new Error(`Nothing was asked under the id ${id}.`);
    const code = type === REPLIES.STATUS ? fields.uint32() : STATUS.OK;
    if (code !== STATUS.OK) {
      const refusal = new SftpRefusal(code, fields.done ? '' : fields.text());
      if (code !== STATUS.EOF) this.trace?.(`< ${id} ${refusal.message}`);
      request.reject(refusal);
    } else if (type === request.expected) request.settle(fields);
    else throw new Error(`A reply of the type ${type} came where ${request.expected} was due.`);
    this.pending.delete(id);
  }
}

function unlessEnd(error: unknown): undefined {
  if (hasStatus(error, STATUS.EOF)) return undefined;
  throw error;
}

function noSftp(reply: string): EnmusterError {
  return new EnmusterError('connect', 'The host accepted the login, but does not offer SFTP.', {
    reply: reply.trim(),
    hint: "If the account has a shell, use ssh://. Otherwise ask the host's provider to turn SFTP on.",
  });
}
