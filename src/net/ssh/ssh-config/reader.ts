/** Stands in for `ssh -G` where there is none. It runs no command, and stops where it would have to guess the host. */
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, parse, resolve } from 'node:path';
import type { Context } from '../../../base/context.ts';
import { EnmusterError, messageOf } from '../../../base/errors.ts';
import { isAbsence } from '../../../base/files.ts';
import { splitWords } from '../../../base/split-words.ts';
import { isPort } from '../hops.ts';
import { expandTokens, matchesList, matchesWildcard } from '../patterns.ts';
import { configFiles, likeliestOf, localUser, withEnv } from './homes.ts';
import type { HostName, Keywords } from './host-config.ts';

const MAX_INCLUDE_DEPTH = 16;
const ROUTES = ['proxyjump', 'proxycommand'];
const DECISIVE = [...ROUTES, 'hostname', 'port', 'user', 'hostkeyalias', 'revokedhostkeys'];

/** The first value of each keyword wins, but identity files add up. `withoutSsh` says why we are here. */
export function readConfig(name: HostName, context: Context, withoutSsh: string): Keywords {
  const { env } = context;
  const values = new Map<string, string[]>();
  const first = (keyword: string) => values.get(keyword)?.[0];

  /** `undefined` if only `ssh` can tell. */
  function meets(words: string[]): boolean | undefined {
    const subjects = new Map([
      ['host', expandTokens(first('hostname') ?? '%h', { h: name.host })],
      ['originalhost', name.host],
      ['user', name.user ?? first('user') ?? localUser(env)],
      ['localuser', localUser(env)],
    ]);
    let certain: true | undefined = true;
    for (let word = words.shift(); word !== undefined; word = words.shift()) {
      const criterion = word.replace(/^!/, '').toLowerCase();
      const patterns = ['all', 'final', 'canonical'].includes(criterion) ? undefined : words.shift()?.split(',');
      const subject = subjects.get(criterion);
      if (patterns && subject === undefined) certain = undefined;
      else if ((patterns ? matchesList(patterns, subject ?? '') : criterion !== 'canonical') === word.startsWith('!'))
        return false;
    }
    return certain;
  }

  function read(file: string, includeFolder: string, depth: number, certain: boolean): void {
    let applies: boolean | undefined = true;
    for (const [index, line] of linesOf(file, context).entries()) {
      const [keyword = '', ...words] = splitLine(line);
      const mistake = (problem: string, hint?: string) =>
        new EnmusterError('config', `${file}, line ${index + 1}: ${problem}.`, { path: file, hint });
      if (keyword === 'host') applies = matchesList(words, name.host);
      else if (keyword === 'match') applies = meets(words);
      else if (applies === false || words.length === 0) continue;
      else if (keyword === 'include') {
        if (depth >= MAX_INCLUDE_DEPTH) throw mistake('its Include lines go round in a circle');
        const patterns = words.map((word) => resolve(includeFolder, likeliestOf(withEnv(word, env), env)));
        for (const each of patterns.flatMap(findFiles)) read(each, includeFolder, depth + 1, certain && !!applies);
      } else if (keyword === 'port' && !isPort(words[0])) throw mistake(`"${words[0]}" is not a port`);
      else if (keyword !== 'identityfile' && (ROUTES.includes(keyword) ? ROUTES : [keyword]).some(first)) continue;
      else if (certain && applies) values.set(keyword, [...(values.get(keyword) ?? []), ...words]);
      else if (DECISIVE.includes(keyword)) {
        const problem = `only ssh can tell whether this applies to ${name.host}, but ${withoutSsh}`;
        throw mistake(problem, `Get "ssh -G" to work, or keep its Match line from applying to this host.`);
      }
    }
  }

  for (const file of configFiles(env)) read(file, dirname(file), 0, true);
  return values;
}

/** The keyword in lower case, then its arguments without their quotes. */
export function splitLine(line: string): string[] {
  const [, keyword, rest = ''] = /^([^\s=#]+)\s*=?\s*(.*)$/s.exec(line.trim()) ?? [];
  return keyword === undefined ? [] : [keyword.toLowerCase(), ...splitWords(rest)];
}

function linesOf(file: string, context: Context): string[] {
  try {
    return readFileSync(file, 'utf8').split('\n');
  } catch (error) {
    if (!isAbsence(error)) context.detail(`Could not read ${file}: ${messageOf(error)}`);
    return [];
  }
}

/** The paths that match an absolute pattern, in name order. */
function findFiles(pattern: string): string[] {
  if (!/[*?]/.test(pattern)) return [pattern];
  const { dir, base } = parse(pattern);
  return findFiles(dir).flatMap((folder) => {
    try {
      return readdirSync(folder)
        .filter((name) => matchesWildcard(base, name) && (base.startsWith('.') || !name.startsWith('.')))
        .sort()
        .map((name) => join(folder, name));
    } catch {
      return [];
    }
  });
}
