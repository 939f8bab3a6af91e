import type { Context } from '../../../base/context.ts';
import type { ShownKey } from '../refusals.ts';

const MAX_WORDS = 40;

/** What `ssh` tells of a login at its first level of debugging. It has no other way to tell why it failed. */
export class LoginLog {
  software = '';
  hostKey?: ShownKey;
  /** The first line from a server that is not SSH. */
  greeting = '';
  /** The method under way, and those that the host would take. */
  method?: string;
  allowed?: string[];
  partial = false;
  /** The host takes only signatures that ssh has given up. */
  lacksSignature = false;
  /** The last host that let us in. */
  entered?: string;
  readonly tried = new Set<string>();
  /** The last lines that are meant for a person. */
  readonly words: string[] = [];
  private rest = '';

  constructor(private readonly trace: Context['trace']) {}

  add(text: string): void {
    const lines = `${this.rest}${text}`.split(/\r*\n/);
    this.rest = lines.pop()?.slice(-10_000) ?? '';
    for (const line of lines.filter(Boolean)) this.read(line);
  }

  /** The first of the `words` that matches. */
  find(pattern: RegExp): RegExpExecArray | undefined {
    return this.words.map((line) => pattern.exec(line)).find((match) => !!match);
  }

  private read(line: string): void {
    this.trace?.(`ssh: ${line}`);
    const after = (pattern: RegExp) => pattern.exec(line)?.[1];
    this.software = after(/^debug1: Remote protocol .* software version (.*)/) ?? this.software;
    this.greeting ||= after(/^debug1: \w+_exchange_identification: (?:banner line \d+: )?(.*)/) ?? '';
    this.method = after(/^debug1: Next authentication method: (.*)/) ?? this.method;
    this.allowed = after(/^debug1: Authentications that can continue: (.*)/)?.split(',') ?? this.allowed;
    this.partial ||= /^Authenticated .*partial success/.test(line);
    this.lacksSignature ||= line.includes('no mutual signature');
    this.entered = after(/^Authenticated to (\S+) /) ?? this.entered;
    const [, type, fingerprint] = /^debug1: Server host (?:key|certificate): (\S+) ([^\s,]+)/.exec(line) ?? [];
    // What came before it was about a jump host.
    if (type && fingerprint) [this.hostKey, this.method] = [{ type, fingerprint }, undefined];
    const key = after(/^debug1: Offering (?:\S+ )?public key: (.+?)(?: \S+ SHA256:.*)?$/);
    if (key) this.tried.add(`the key ${key}`);
    if (/^(debug\d:|OpenSSH_|Authenticated |Transferred: |Bytes per )/.test(line)) return;
    if (this.words.push(line) > MAX_WORDS) this.words.shift();
  }
}
