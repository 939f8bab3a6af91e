import { randomBytes } from 'node:crypto';
import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, networkInterfaces, userInfo } from 'node:os';
import { codeOf } from '../base/errors.ts';
import { sha256 } from './envelope.ts';

/**
 * The private folder's name is the lock. Free: `<secret>`, or `<secret>~untidy` if a push left things behind.
 * Held: `<secret>~<pid>~<machine>~<time>~<who>`.
 */
const NAME = /^([0-9a-f]{32})(?:(~untidy)|~(\d+)~([0-9a-f]{10})~([0-9a-z]{1,8})~([\w-]*))?$/;
const WHO_BYTES = 39;

export interface Owner {
  readonly who: string;
  readonly pid: number;
  readonly machine: string;
  readonly since: Date;
}

export interface LockName {
  readonly secret: string;
  readonly untidy: boolean;
  readonly owner?: Owner;
}

export function parseLockName(name: string): LockName | undefined {
  const [, secret, untidy, pid, machine = '', time = '', who = ''] = NAME.exec(name) ?? [];
  if (!secret) return undefined;
  if (!pid) return { secret, untidy: Boolean(untidy) };
  const since = new Date(Number.parseInt(time, 36) * 1000);
  return { secret, untidy: true, owner: { who: Buffer.from(who, 'base64url').toString(), pid: +pid, machine, since } };
}

export function newSecret(): string {
  return randomBytes(16).toString('hex');
}

export function freeName(secret: string, untidy: boolean): string {
  return untidy ? `${secret}~untidy` : secret;
}

export function newHeldName(): string {
  const who = Buffer.from(whoAmI()).subarray(0, WHO_BYTES).toString('base64url');
  return [newSecret(), process.pid, machineId(), Math.floor(Date.now() / 1000).toString(36), who].join('~');
}

export function whoAmI(): string {
  return `${attempt(() => userInfo().username) ?? 'unknown'}@${hostname()}`;
}

/** Locks that this process took and could not give back. It lives on, so its pid doesn't tell. */
const abandoned = new Set<string>();

export function abandon(name: string): void {
  abandoned.add(name);
}

export function isKnownDead(name: string): boolean {
  const owner = parseLockName(name)?.owner;
  if (!owner || owner.machine !== machineId()) return false;
  if (owner.pid === process.pid) return abandoned.has(name);
  try {
    process.kill(owner.pid, 0);
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
  // In a container with no init, a killed process stays as a zombie.
  return /\) Z [^)]*$/.test(attempt(() => readFileSync(`/proc/${owner.pid}/stat`, 'latin1')) ?? '');
}

/** Equal only where pids mean the same. A host name is not enough: CI runners and new laptops share theirs. */
function machineId(): string {
  const linux = attempt(() => readFileSync('/proc/sys/kernel/random/boot_id') + readlinkSync('/proc/self/ns/pid'));
  const adapters = (): string[] => Object.values(networkInterfaces()).map((addresses) => addresses?.[0]?.mac ?? '');
  return sha256(`${hostname()} ${linux ?? attempt(adapters)?.sort()}`).slice(0, 10);
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
