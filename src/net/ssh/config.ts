import { readdirSync, readFileSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { dirname, join, parse, resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { isAbsence } from '../../base/files.ts';
import { homeFolder } from '../../base/folders.ts';
import { matchesList, matchesWildcard } from './patterns.ts';

/** A host as the user names it: an alias or a real name. */
export interface HostName {
  readonly host: string;
  readonly port?: number;
  readonly user?: string;
}

/** What ssh_config says of a host, with `ssh`'s defaults. */
export interface HostConfig {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  /** Empty unless the config names some. */
  readonly identityFiles: readonly string[];
  readonly identitiesOnly: boolean;
  readonly agent?: string;
  readonly jumps: readonly string[];
  readonly hasProxyCommand: boolean;
  readonly hostKeyAlias?: string;
  /** New keys are added to the first. */
  readonly userKnownHosts: readonly string[];
  readonly globalKnownHosts: readonly string[];
  readonly unknownKeys: 'ask' | 'accept' | 'refuse';
}

const MAX_INCLUDE_DEPTH = 16;
const WINDOWS = process.platform === 'win32';
const WINDOWS_AGENT = '\\\\.\\pipe\\openssh-ssh-agent';
const YES = /^(yes|true)$/i;

export function configOf(name: HostName, context: Context): HostConfig {
  const { env } = context;
  const home = homeFolder(env);
  const systemFolder = WINDOWS ? join(env.ProgramData ?? 'C:\\ProgramData', 'ssh') : '/etc/ssh';
  const reader = new ConfigReader(name, context);
  reader.read(join(home, '.ssh', 'config'));
  reader.read(join(systemFolder, 'ssh_config'));

  const { host, user } = reader;
  const port = name.port ?? Number(reader.first('port') ?? 22);
  const tokens = { d: home, h: host, n: name.host, p: `${port}`, r: user, u: localUser(env), l: hostname() };
  const expand = (path: string) => expandPath(expandTokens(path, tokens), env);
  const files = (keyword: string, folder: string, ...defaults: string[]) =>
    reader.values.get(keyword)?.filter(isSomething).map(expand) ?? defaults.map((file) => join(folder, file));
  const agent = reader.first('identityagent')?.replace(/^SSH_AUTH_SOCK$/, '$$$&') ?? '$SSH_AUTH_SOCK';
  const agentVariable = /^\$(\w+)$/.exec(agent)?.[1];
  const strictness = reader.first('stricthostkeychecking') ?? 'ask';
  return {
    host,
    port,
    user,
    identityFiles: files('identityfile', home),
    identitiesOnly: YES.test(reader.first('identitiesonly') ?? ''),
    agent: agentVariable
      ? env[agentVariable] || (WINDOWS ? WINDOWS_AGENT : undefined)
      : [agent].filter(isSomething).map(expand)[0],
    jumps: expandTokens(reader.first('proxyjump') ?? 'none', tokens)
      .split(',')
      .filter(isSomething),
    hasProxyCommand: isSomething(reader.first('proxycommand') ?? 'none'),
    hostKeyAlias: reader.first('hostkeyalias'),
    userKnownHosts: files('userknownhostsfile', join(home, '.ssh'), 'known_hosts', 'known_hosts2'),
    globalKnownHosts: files('globalknownhostsfile', systemFolder, 'ssh_known_hosts', 'ssh_known_hosts2'),
    unknownKeys: YES.test(strictness) ? 'refuse' : /^(accept-new|no|off|false)$/i.test(strictness) ? 'accept' : 'ask',
  };
}

/** Collects the settings that apply to one host. The first value of each wins, but identity files add up. */
class ConfigReader {
  readonly values = new Map<string, string[]>();

  constructor(
    private readonly name: HostName,
    private readonly context: Context,
  ) {}

  get host(): string {
    return expandTokens(this.first('hostname') ?? '%h', { h: this.name.host });
  }

  get user(): string {
    return this.name.user ?? this.first('user') ?? localUser(this.context.env);
  }

  first(keyword: string): string | undefined {
    return this.values.get(keyword)?.[0];
  }

  read(file: string, includeFolder = dirname(file), depth = 0): void {
    let applies = true;
    for (const [index, line] of this.linesOf(file).entries()) {
      const [keyword = '', ...words] = splitLine(line);
      const mistake = (problem: string) =>
        new EnmusterError('config', `${file}, line ${index + 1}: ${problem}.`, { path: file });
      if (keyword === 'host') applies = matchesList(words, this.name.host);
      else if (keyword === 'match') applies = this.meets(words, `${file}, line ${index + 1}`);
      else if (!applies || words.length === 0) continue;
      else if (keyword === 'include') {
        if (depth >= MAX_INCLUDE_DEPTH) throw mistake('its Include lines go round in a circle');
        const patterns = words.map((word) => resolve(includeFolder, expandPath(word, this.context.env)));
        for (const included of patterns.flatMap(findFiles)) this.read(included, includeFolder, depth + 1);
      } else if (keyword === 'port' && !isPort(words[0])) throw mistake(`"${words[0]}" is not a port`);
      else this.set(keyword, words);
    }
  }

  private set(keyword: string, words: string[]): void {
    const rivals = keyword === 'proxyjump' || keyword === 'proxycommand' ? ['proxyjump', 'proxycommand'] : [keyword];
    if (keyword === 'identityfile') this.values.set(keyword, [...(this.values.get(keyword) ?? []), ...words]);
    else if (!rivals.some((rival) => this.values.has(rival))) this.values.set(keyword, words);
  }

  private meets(words: readonly string[], where: string): boolean {
    const subjects = new Map([
      ['host', this.host],
      ['originalhost', this.name.host],
      ['user', this.user],
      ['localuser', localUser(this.context.env)],
    ]);
    const rest = [...words];
    for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
      const criterion = word.replace(/^!/, '').toLowerCase();
      const subject = subjects.get(criterion);
      if (subject === undefined && criterion !== 'all' && criterion !== 'final') {
        this.context.detail(`${where}: "Match ${criterion}" is not supported, so its settings are passed over.`);
        return false;
      }
      const holds = subject === undefined || matchesList(rest.shift()?.split(',') ?? [], subject);
      if (holds === word.startsWith('!')) return false;
    }
    return true;
  }

  private linesOf(file: string): string[] {
    try {
      return readFileSync(file, 'utf8').split('\n');
    } catch (error) {
      if (!isAbsence(error)) this.context.detail(`Could not read ${file}: ${messageOf(error)}`);
      return [];
    }
  }
}

/** The keyword in lower case, then its arguments without their quotes. */
export function splitLine(line: string): string[] {
  const [, keyword, rest = ''] = /^([^\s=#]+)\s*=?\s*(.*)$/s.exec(line.trim()) ?? [];
  if (keyword === undefined) return [];
  const words = rest.match(/(?:\\["'\\ ]|"(?:\\["\\]|[^"])*"|'[^']*'|\S)+/g) ?? [];
  const comment = words.findIndex((word) => word.startsWith('#'));
  const unquote = (word: string) =>
    word.replace(
      /\\(["'\\ ])|"((?:\\["\\]|[^"])*)"|'([^']*)'/g,
      (_, escaped?: string, double?: string, single?: string) =>
        escaped ?? single ?? double?.replace(/\\(["\\])/g, '$1') ?? '',
    );
  return [keyword.toLowerCase(), ...words.slice(0, comment === -1 ? undefined : comment).map(unquote)];
}

export function isPort(text: string | undefined): boolean {
  return /^\d+$/.test(text ?? '') && Number(text) >= 1 && Number(text) <= 65_535;
}

function isSomething(value: string): boolean {
  return value.toLowerCase() !== 'none';
}

function expandTokens(text: string, tokens: Readonly<Record<string, string>>): string {
  return text.replace(/%(.)/g, (whole, token: string) => (token === '%' ? '%' : (tokens[token] ?? whole)));
}

function expandPath(path: string, env: Context['env']): string {
  return path
    .replace(/\$\{(\w+)\}/g, (whole, variable: string) => env[variable] ?? whole)
    .replace(/^~(?=$|[\\/])/, () => homeFolder(env));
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

function localUser(env: Context['env']): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user often has no entry in /etc/passwd.
    return env.USER ?? env.USERNAME ?? 'root';
  }
}
