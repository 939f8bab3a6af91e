import { join } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { homeFolder } from '../base/folders.ts';
import { readSettingsText } from './document.ts';

export interface NetrcEntry {
  /** Absent for `default`. */
  machine?: string;
  login?: string;
  password?: string;
  /** The first mistake in it, which matters only to a login at its host. */
  problem?: EnmusterError;
}

/** The entries for a host, best first. */
export async function netrcEntries(host: string, env: Context['env']): Promise<NetrcEntry[]> {
  const files = env.NETRC ? [env.NETRC] : ['.netrc', '_netrc'].map((name) => join(homeFolder(env), name));
  for (const file of files) {
    const text = await readSettingsText(file);
    if (text === undefined) continue;
    const entries = parseNetrc(text, file);
    const named = entries.filter(({ machine }) => machine?.toLowerCase() === host.toLowerCase());
    const found = [...named, ...entries.filter(({ machine }) => machine === undefined)];
    for (const { problem } of found) if (problem) throw problem;
    return found;
  }
  return [];
}

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

/** As curl reads it: only a value in double quotes has escapes, and `#` starts a comment only where a keyword is due. */
export function parseNetrc(text: string, file: string): NetrcEntry[] {
  const token = /\s*(?:"((?:[^"\\\n]|\\.)*)"(?!\S)|([^\s][^ \t\n]*))/y;
  const keywordToken = /\s*(\S+)/y;
  let offset = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = offset;
    const match = pattern.exec(text);
    if (match) offset = pattern.lastIndex;
    return match;
  };
  const skipTo = (end: RegExp) => {
    const found = text.slice(offset).search(end);
    offset = found === -1 ? text.length : offset + found;
  };
  const entries: NetrcEntry[] = [];
  const fail = (problem: string, hint: string): string[] => {
    const entry = entries.at(-1);
    if (entry && !entry.problem) {
      const line = text.slice(0, offset).split('\n').length;
      entry.problem = new EnmusterError('config', `${file}, line ${line}: ${problem}`, { hint, path: file });
    }
    return [];
  };
  const value = (keyword: string): string => {
    const [, quoted = '', bare] = take(token) ?? fail(`"${keyword}" has no value.`, 'Add one, or remove the word.');
    if (bare !== undefined && /^[\u201c\u201e\u2018]/.test(bare))
      fail('a value is in curly quotes.', 'Use straight ones: ".');
    return bare ?? quoted.replace(/\\(.)/g, (_, next: string) => ESCAPES[next] ?? next);
  };

  for (let match = take(keywordToken); match; match = take(keywordToken)) {
    const keyword = (match[1] as string).toLowerCase();
    const entry = entries.at(-1) ?? {};
    if (keyword.startsWith('#')) skipTo(/\n/);
    else if (keyword === 'macdef') skipTo(/\n[ \t]*\n/);
    else if (keyword === 'default') entries.push({});
    else if (keyword === 'machine') entries.push({ machine: value(keyword) });
    else if (keyword === 'login' || keyword === 'user') entry.login = value(keyword);
    else if (keyword === 'password' || keyword === 'passwd') entry.password = value(keyword);
    else if (/^(account|port|protocol|force)$/.test(keyword)) value(keyword);
    // The word is not shown: most likely it is the second half of a password.
    else
      fail(
        'a keyword such as "machine", "login" or "password" is expected.',
        'Put a value with spaces in double quotes.',
      );
  }
  return entries;
}
