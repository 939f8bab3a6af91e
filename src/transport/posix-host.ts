/** What the transports over SSH share: a host with POSIX paths, modes and a login folder. */
import { EnmusterError, type ErrorKind } from '../base/errors.ts';
import { checkListing } from './listing-limit.ts';
import { fromRoot } from './outside.ts';
import { subjectOf } from './phases.ts';
import { FULL } from './refusals.ts';
import type { RemoteStat, Step, StepFailure, Transport } from './transport.ts';

const SETGID = 0o2000;
const MAX_NAME_BYTES = 255;
const DENIED = /permission denied|not permitted|read-only/i;

const ACTIONS: Record<Step['op'], string> = {
  mkdir: 'make the folder',
  rename: 'move a file to',
  replace: 'replace',
  remove: 'remove',
  rmdir: 'remove the folder',
  removeTree: 'remove the folder',
  chmod: 'set the mode of',
  chgrp: 'set the group of',
  touch: 'set the time of',
  copy: 'copy a file to',
  write: 'write',
  symlink: 'make the link',
};

/** A site path as the host takes it. It can't be mistaken for an option, and the root's leads through a link. */
export function hostPath(root: string, path: string): string {
  const whole = fromRoot(root, path || '.');
  return whole.startsWith('/') || whole === '.' ? whole : `./${whole}`;
}

export function refusesName(path: string): string | undefined {
  if (Buffer.byteLength(path) <= MAX_NAME_BYTES) return undefined;
  const tooLong = path.split('/').some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES);
  return tooLong ? `the host allows names of ${MAX_NAME_BYTES} bytes at most` : undefined;
}

/** `mode` is `st_mode`, with the file's type. */
export function statOf(mode: number, size: number, mtime: number | undefined, group?: number | string): RemoteStat {
  const type = mode & 0o170000;
  const kind = type === 0o040000 ? 'folder' : type === 0o120000 ? 'link' : 'file';
  return { kind, size, mtime, ...accessOf(kind, mode, group) };
}

export function accessOf(kind: RemoteStat['kind'], mode: number, group: number | string | undefined) {
  const setgid = (kind === 'folder' && (mode & SETGID) !== 0) || undefined;
  return { mode: mode & 0o777, group: group?.toString(), setgid };
}

/** WebDAV has no modes or groups to show, and none to set but Apache's executable bit. */
export function hasModes({ capabilities }: Pick<Transport, 'capabilities'>): boolean {
  return capabilities.protocol !== 'webdav';
}

/** A chmod would clear the bit that a new folder has inherited. */
export function withSetgidOf(folder: RemoteStat | undefined, mode: number): number {
  return folder?.setgid ? mode | SETGID : mode;
}

export function refusal(kind: ErrorKind, action: string, path: string, reply: string, full = FULL.test(reply)) {
  const denied = DENIED.test(reply)
    ? 'Check the owner and permissions of it and of its folder on the host.'
    : undefined;
  return new EnmusterError(kind, `Could not ${action} ${path || "the site's folder"}.`, {
    path,
    reply: reply.trim(),
    reason: full ? 'full' : undefined,
    hint: full ? "Check the host's free space and the account's quota." : denied,
  });
}

export function stepFailure(step: Step, reply: string): StepFailure {
  return { step, error: refusal('upload', ACTIONS[step.op], subjectOf(step), reply) };
}

/** Throws unless `name` can be entry number `count` of a folder. */
export function checkEntry(folder: string, name: string, count: number): void {
  if (name === '' || name.includes('/')) {
    throw new EnmusterError('download', `The host lists an impossible name in ${folder || "the site's folder"}.`, {
      path: folder,
      reply: name,
    });
  }
  checkListing(folder, count);
}
