import { createHash, createHmac } from 'node:crypto';
import { Decoder } from './encoding.ts';
import { matchesList } from './patterns.ts';

export interface KnownKey {
  /** The public key, as SSH sends it. */
  readonly key: Buffer;
  readonly revoked: boolean;
  /** It signs hosts' certificates, and is no host's own. */
  readonly authority?: true;
  /** The file and line. */
  readonly origin: string;
}

const MARKERS = ['@revoked', '@cert-authority'];

/** How known_hosts spells a host. */
export function knownHostsName(host: string, port: number): string {
  return port === 22 ? host.toLowerCase() : `[${host.toLowerCase()}]:${port}`;
}

/** The keys that a known_hosts file lists for `name`. Like `ssh`, it passes over lines that it can't read. */
export function findKnownKeys(text: string, file: string, name: string): KnownKey[] {
  return text.split('\n').flatMap((line, index) => {
    const words = line.trim().split(/\s+/);
    const marker = words[0]?.startsWith('@') ? words.shift() : undefined;
    const [hosts = '', type, base64 = ''] = words;
    if (hosts.startsWith('#') || (marker && !MARKERS.includes(marker)) || !namesHost(hosts, name)) return [];
    const key = Buffer.from(base64, 'base64');
    if (type === undefined || keyTypeOf(key) !== type) return [];
    const found = { key, revoked: marker === '@revoked', origin: `${file}, line ${index + 1}` };
    return [marker === '@cert-authority' ? { ...found, authority: true as const } : found];
  });
}

function namesHost(hosts: string, name: string): boolean {
  if (!hosts.startsWith('|1|')) return matchesList(hosts.split(','), name);
  const [salt = '', digest] = hosts.slice(3).split('|');
  return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === digest;
}

export function keyTypeOf(key: Buffer): string {
  try {
    return new Decoder(key).text();
  } catch {
    return '';
  }
}

export function fingerprintOf(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;
}
