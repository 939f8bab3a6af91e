import { sep } from 'node:path';
import type { Context } from '../base/context.ts';
import { asEnmusterError } from '../base/errors.ts';
import { homeFolder } from '../base/folders.ts';
import type { Secrets } from '../base/secrets.ts';
import type { Problem } from './protocol.ts';

/**
 * Fields that are our own words, or names that the page hands back. A password that happens to be "staging" must not
 * turn one target or file into another, and masking it there would only give it away.
 */
const VERBATIM = new Set([
  ...['id', 'planId', 'commit', 'name', 'target', 'folder', 'value', 'time', 'since', 'picture', 'pem', 'script'],
  ...['path', 'paths', 'from', 'changes', 'missing', 'changed', 'unknown', 'restored', 'groups'],
  ...['kind', 'state', 'status', 'reason', 'type', 'phases', 'outcome'],
]);

/** The one way in which data leaves for the page: as JSON, with every secret masked. */
export function serialise(data: unknown, secrets: Secrets): string {
  const mask = (value: unknown, key = ''): unknown => {
    if (typeof value === 'string') return VERBATIM.has(key) ? value : secrets.mask(value);
    if (Array.isArray(value)) return value.map((item) => mask(item, key));
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, mask(item, name)]));
  };
  return JSON.stringify(mask(data));
}

/** A local path, as a person would write it. */
export function fromHome(path: string, env: Context['env']): string {
  const home = homeFolder(env);
  return path.startsWith(home + sep) ? `~${path.slice(home.length)}` : path;
}

export function problemOf(thrown: unknown): Problem {
  const { kind, message, details } = asEnmusterError(thrown);
  const { hint, reply, reason, path, paths = path === undefined || message.includes(path) ? [] : [path] } = details;
  // `add` takes its answers for arguments.
  return { kind, message: message.replace(/^On the command line: /, ''), hint, reply, reason, paths };
}
