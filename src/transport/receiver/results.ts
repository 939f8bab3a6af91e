import { EnmusterError, type ErrorKind } from '../../base/errors.ts';
import type { RemoteStat } from '../transport.ts';
import type { Result } from './session.ts';

export interface WireStat {
  readonly kind: RemoteStat['kind'];
  readonly size: number;
  readonly mtime: number;
  readonly mode: number | null;
  /** An older receiver tells neither. */
  readonly group?: number | null;
  readonly setgid?: boolean;
}

const HINTS: readonly (readonly [RegExp, string])[] = [
  [/leads out of/, "The receiver stays inside the project's root. Exclude the path, or replace the link by a folder."],
  [/belongs to the receiver/, 'Add the path to "exclude".'],
  [/different file systems/, 'Set "stateDir" to a folder on the same file system as the site.'],
  [/folder holds more than/, 'Add the folder to "exclude".'],
  [
    /is disabled|undefined function/,
    'Ask the host to take that function out of disable_functions, or remove "receiver".',
  ],
  [
    /Permission denied|not permitted/,
    'Let the account that PHP runs as write there. If it shares a group with yours, `chmod -R g+w` on the site does it.',
  ],
];

export function statOf({ kind, size, mtime, mode, group, setgid }: WireStat): RemoteStat {
  return { kind, size, mtime, mode: mode ?? undefined, group: group?.toString(), setgid: setgid || undefined };
}

export function failureOf(kind: ErrorKind, action: string, path: string, result: { error: string; full?: boolean }) {
  return new EnmusterError(kind, `Could not ${action} ${path || 'the root'}.`, {
    path,
    reply: result.error,
    reason: result.full ? 'full' : undefined,
    hint: HINTS.find(([pattern]) => pattern.test(result.error))?.[1],
  });
}

export function unwrap<T>(result: Result<T> | undefined, kind: ErrorKind, action: string, path: string): T {
  if (!result) throw new EnmusterError(kind, `The receiver did not ${action} ${path}.`, { reason: 'transient' });
  if (result.error !== undefined) throw failureOf(kind, action, path, result);
  return result.value;
}
