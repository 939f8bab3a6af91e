import { readFileSync } from 'node:fs';
import { appendFile, mkdir, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { ServerHostKeyAlgorithm } from 'ssh2';
import type { Context } from '../../../base/context.ts';
import { messageOf } from '../../../base/errors.ts';
import { isAbsence } from '../../../base/files.ts';
import type { FileOrText, SshSettings } from '../../../model/target.ts';
import { findKnownKeys, fingerprintOf, type KnownKey, keyTypeOf, knownHostsName } from '../known-hosts.ts';
import { changedKey, describeKey, remarks, revokedKey, trustedName, unknownHost, untrusted } from '../refusals.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import { publicKeyIn } from './keys.ts';

const ALGORITHMS: readonly ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
];

const keyTypeFor = (algorithm: string) => (algorithm.startsWith('rsa-') ? 'ssh-rsa' : algorithm);

export interface TrustSettings extends Pick<SshSettings, 'knownHosts' | 'hostKey' | 'insecure'> {
  /** Whether the target's `hostKey` setting is about this host, rather than another on the way. */
  readonly pinnable: boolean;
}

/** The answer for each host and key, so that targets that share a host ask once. */
const answers = new WeakMap<Context, Map<string, Promise<boolean>>>();

/** Decides whether a key is the host's. */
export class HostTrust {
  /** Keys that the host showed, and that are not the pinned one. */
  private readonly unpinned: Buffer[] = [];

  private constructor(
    private readonly name: string,
    private readonly known: KnownKey[],
    private readonly portless: ReadonlySet<KnownKey>,
    private readonly config: HostConfig,
    private readonly settings: TrustSettings,
    private readonly context: Context,
  ) {}

  static load(config: HostConfig, settings: TrustSettings, context: Context): HostTrust {
    const name = trustedName(config);
    const files = [...config.userKnownHosts, ...config.globalKnownHosts].map((file) => ({ file }));
    const read = (source: FileOrText): [string, string] =>
      'text' in source
        ? [source.text, 'the "knownHosts" setting']
        : [readKnownHosts(source.file, context), source.file];
    const texts = (settings.knownHosts ? [settings.knownHosts] : files).map(read);
    const keysOf = (host: string) =>
      texts.flatMap(([text, origin]) => findKnownKeys(text, origin, host)).filter(({ authority }) => !authority);
    const known = keysOf(name);
    // As with `ssh`, a port with no entry of its own may show the key of port 22, but need not.
    const portless =
      config.hostKeyAlias || known.some(({ revoked }) => !revoked) ? [] : keysOf(knownHostsName(config.host, 22));
    if (settings.insecure && !settings.hostKey) context.warn(remarks.unchecked(name));
    return new HostTrust(
      name,
      [...known, ...portless, ...revokedBy(config)],
      new Set(portless),
      config,
      settings,
      context,
    );
  }

  /** What to offer: a host with several keys shows the first of these that it has. */
  algorithms(): ServerHostKeyAlgorithm[] {
    const among = (keys: Buffer[]) => (algorithm: string) =>
      keys.some((key) => keyTypeOf(key) === keyTypeFor(algorithm));
    const untried = ALGORITHMS.filter((algorithm) => !among(this.unpinned)(algorithm));
    return [...new Set([...untried.filter(among(this.valid().map(({ key }) => key))), ...untried])];
  }

  accepts(key: Buffer): boolean {
    if (this.revocationOf(key)) return false;
    if (this.settings.hostKey) return fingerprintOf(key) === this.settings.hostKey.replace(/=+$/, '');
    return this.settings.insecure || this.valid().some((known) => known.key.equals(key));
  }

  /** After `accepts` said no: resolves if another connection is worth making, else throws the refusal. */
  async reconsider(key: Buffer): Promise<void> {
    const revocation = this.revocationOf(key);
    if (revocation) throw revokedKey(this.name, shown(key), revocation.origin);
    if (this.settings.hostKey) {
      // A fingerprint doesn't tell which of the host's keys it is of.
      this.unpinned.push(key);
      if (this.algorithms().length === 0) this.throwIfPinMissed();
      return;
    }
    const expected = this.valid().find((known) => !this.portless.has(known));
    if (expected) throw changedKey(this.name, shown(key), expected.origin, shown(expected.key));
    if (!(await this.askOnce(key))) throw unknownHost(this.name, shown(key), this.settings.pinnable);
    this.known.push({ key, revoked: false, origin: 'the first connection' });
  }

  /** For when the host has no further key to show. */
  throwIfPinMissed(): void {
    const keys = this.unpinned.splice(0).map(shown).map(describeKey).join(', ');
    if (!keys) return;
    throw untrusted(
      `${this.name} does not have the key that "hostKey" pins, ${this.settings.hostKey}. It has ${keys}.`,
      'Another machine may be posing as the host. If its provider confirms one of these keys, put that in "hostKey".',
    );
  }

  private valid(): KnownKey[] {
    return this.known.filter(({ key }) => !this.revocationOf(key));
  }

  private revocationOf(key: Buffer): KnownKey | undefined {
    return this.known.find((known) => known.revoked && known.key.equals(key));
  }

  private askOnce(key: Buffer): Promise<boolean> {
    const given = answers.get(this.context) ?? new Map<string, Promise<boolean>>();
    answers.set(this.context, given);
    const line = `${this.name} ${keyTypeOf(key)} ${key.toString('base64')}`;
    const answer = given.get(line) ?? this.ask(key, line);
    given.set(line, answer);
    return answer;
  }

  private async ask(key: Buffer, line: string): Promise<boolean> {
    const { knownHosts } = this.settings;
    // A list that the target names is meant to be the whole truth, whatever ssh_config allows for other hosts.
    const policy = knownHosts && this.config.unknownKeys === 'accept' ? 'ask' : this.config.unknownKeys;
    const file = knownHosts ? ('file' in knownHosts ? knownHosts.file : undefined) : this.config.userKnownHosts[0];
    if (policy === 'accept') this.context.warn(remarks.accepted(this.name, shown(key)));
    else if (policy === 'refuse' || !(await this.context.prompter?.confirm(remarks.question(this.name, shown(key)))))
      return false;
    if (file && !this.context.dryRun) {
      await appendLine(file, line).catch((error) => {
        this.context.warn(`Could not save the host's key in ${file}: ${messageOf(error)}`);
      });
    }
    return true;
  }
}

const shown = (key: Buffer) => ({ fingerprint: fingerprintOf(key), type: keyTypeOf(key) });

/** The keys in RevokedHostKeys, which is known by now to be a readable list. */
function revokedBy({ revokedKeys: file }: HostConfig): KnownKey[] {
  return (file ? readFileSync(file, 'utf8').split('\n') : []).flatMap((line, index) => {
    const key = publicKeyIn(line);
    return key ? [{ key, revoked: true, origin: `${file}, line ${index + 1}` }] : [];
  });
}

/** Synchronous, or dialling would queue behind the reading of the source. */
function readKnownHosts(file: string, context: Context): string {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if (!isAbsence(error)) context.warn(`Could not read ${file}: ${messageOf(error)}`);
    return '';
  }
}

async function appendLine(file: string, line: string): Promise<void> {
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  const old = await readFile(file, 'utf8').catch(() => '');
  await appendFile(file, `${old === '' || old.endsWith('\n') ? '' : '\n'}${line}\n`);
}
