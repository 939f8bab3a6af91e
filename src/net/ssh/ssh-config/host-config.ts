import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import type { Context } from '../../../base/context.ts';
import { homeFolder } from '../../../base/folders.ts';
import { expandTokens } from '../patterns.ts';
import { likeliestOf, localUser, readingsOf, systemFolder, WINDOWS, withEnv } from './homes.ts';

/** A host as the user names it: an alias or a real name. */
export interface HostName {
  readonly host: string;
  readonly port?: number;
  readonly user?: string;
}

/** Each keyword in lower case, with the text of every line that sets it. */
export type Keywords = ReadonlyMap<string, readonly string[]>;

/** What ssh_config says of a host, with `ssh`'s defaults. */
export interface HostConfig {
  readonly name: HostName;
  /** Why `ssh` could not say, if the config was read without it. */
  readonly withoutSsh?: string;
  /** A keyword's value, unless it is unset or turned off. */
  value(keyword: string): string | undefined;
  /** Whether this `ssh` shows the keyword at all, and so will take it. */
  shows(keyword: string): boolean;
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly identityFiles: readonly string[];
  /** False if those are only the usual names. */
  readonly namesIdentities: boolean;
  readonly certificateFiles: readonly string[];
  readonly agent?: string;
  /** Ways of logging in that are not to be tried. */
  readonly methodsOff: readonly string[];
  readonly jumps: readonly string[];
  readonly proxyCommand?: string;
  readonly hostKeyAlias?: string;
  /** New keys are added to the first. */
  readonly userKnownHosts: readonly string[];
  readonly globalKnownHosts: readonly string[];
  readonly revokedKeys?: string;
  readonly unknownKeys: 'ask' | 'accept' | 'refuse';
}

const WINDOWS_AGENT = '\\\\.\\pipe\\openssh-ssh-agent';
const OFF = /^(no|none|false|off)$/i;
const USUAL_KEYS = ['id_ed25519', 'id_ecdsa', 'id_rsa', 'id_ed25519_sk', 'id_ecdsa_sk'].map((key) => `~/.ssh/${key}`);
const METHODS = {
  publickey: 'pubkeyauthentication',
  password: 'passwordauthentication',
  'keyboard-interactive': 'kbdinteractiveauthentication',
};

export function interpret(name: HostName, keywords: Keywords, env: Context['env'], withoutSsh?: string): HostConfig {
  const first = (keyword: string) => keywords.get(keyword)?.[0];
  const value = (keyword: string) => (OFF.test(first(keyword) ?? 'none') ? undefined : first(keyword));
  const host = expandTokens(first('hostname') ?? '%h', { h: name.host });
  const port = name.port ?? Number(first('port') ?? 22);
  const user = name.user ?? first('user') ?? localUser(env);
  const hostKeyAlias = first('hostkeyalias');
  const remote = { h: host, k: hostKeyAlias ?? name.host, n: name.host, p: `${port}`, r: user };
  const tokens = { ...remote, d: homeFolder(env), u: localUser(env), l: hostname(), i: `${process.getuid?.() ?? ''}` };
  const expand = (path: string) => nativePath(withEnv(expandTokens(path, tokens), env), env);
  const file = (path: string) => likeliestOf(expand(path), env);
  const files = (keyword: string) => (keywords.get(keyword) ?? []).filter((path) => !OFF.test(path));
  // Several files share a line, and `ssh -G` quotes none of them.
  const knownHosts = (keyword: string, usual: string) =>
    (keywords.has(keyword) ? files(keyword) : [usual, `${usual}2`])
      .flatMap((line) => line.split(/ (?=[/~%$]|[a-z]:[\\/]|__PROGRAMDATA__)/i))
      .flatMap((path) => readingsOf(expand(path), env));

  const identities = files('identityfile');
  // `ssh -G` lists the usual names where the config has none.
  const areUsual = identities.length > 3 && identities.every((path) => /^~\/\.ssh\/id_[a-z\d]+(_sk)?$/.test(path));
  const namesIdentities = keywords.has('identityfile') && !areUsual;
  const agent = (first('identityagent') ?? 'SSH_AUTH_SOCK').replace(/^SSH_AUTH_SOCK$/, '$$$&');
  const agentVariable = /^\$(\w+)$/.exec(agent)?.[1];
  const agentFile = OFF.test(agent) ? undefined : file(agent);
  const preferred = value('preferredauthentications')?.split(',');
  const strictness = first('stricthostkeychecking') ?? 'ask';
  return {
    name,
    withoutSsh,
    value,
    shows: (keyword) => keywords.has(keyword),
    host,
    port,
    user,
    identityFiles: (namesIdentities ? identities : USUAL_KEYS).map(file),
    namesIdentities,
    certificateFiles: files('certificatefile').map(file),
    agent: agentVariable ? env[agentVariable] || (WINDOWS ? WINDOWS_AGENT : undefined) : agentFile,
    methodsOff: Object.entries(METHODS)
      .filter(([method, keyword]) => OFF.test(first(keyword) ?? '') || preferred?.includes(method) === false)
      .map(([method]) => method),
    jumps: value('proxyjump') ? expandTokens(value('proxyjump') ?? '', remote).split(',') : [],
    proxyCommand: /^none$/i.test(first('proxycommand') ?? 'none')
      ? undefined
      : expandTokens(first('proxycommand') ?? '', remote),
    hostKeyAlias,
    userKnownHosts: knownHosts('userknownhostsfile', '~/.ssh/known_hosts'),
    globalKnownHosts: knownHosts('globalknownhostsfile', join(systemFolder(env), 'ssh_known_hosts')),
    revokedKeys: files('revokedhostkeys').map(file)[0],
    unknownKeys: /^(yes|true)$/i.test(strictness) ? 'refuse' : /^ask$/i.test(strictness) ? 'ask' : 'accept',
  };
}

/** Windows' OpenSSH has a word for the ProgramData folder, and Git's `ssh` writes a drive as `/c/`. */
function nativePath(path: string, env: Context['env']): string {
  if (!WINDOWS) return path;
  return path.replace(/^__PROGRAMDATA__/, () => dirname(systemFolder(env))).replace(/^\/([a-z])\//i, '$1:/');
}
