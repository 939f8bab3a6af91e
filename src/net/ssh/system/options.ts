import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Context } from '../../../base/context.ts';
import type { Target } from '../../../model/target.ts';
import { textOf } from '../needs.ts';
import { configFiles, homesDiffer } from '../ssh-config/homes.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import { configWord, ownConfig, sshProgram } from './program.ts';

const KEEP_ALIVES = 4;
/** What a config may ask of an interactive login, and a deploy has no use for. */
const UNWANTED = { remotecommand: 'none', forkafterauthentication: 'no', stdinnull: 'no' };

/** `ssh` with the options that the target's settings come to. Files that these need are put in `folder`. */
export function loginCommand(config: HostConfig, target: Target, context: Context, folder: string): string[] {
  const { ssh, network } = target;
  const { env } = context;
  const timeout = Math.ceil(network.timeoutMs / 1000);
  const interval = Math.ceil(timeout / KEEP_ALIVES);
  const keys = ssh.key && 'file' in ssh.key ? [ssh.key.file] : [];
  // ssh would look for `~` in the account's home.
  const atHome = (files: readonly string[]) =>
    homesDiffer(env) ? files.filter((file) => existsSync(file) || existsSync(`${file}.pub`)) : [];
  const identities = [...keys, ...(ssh.key && !config.namesIdentities ? [] : atHome(config.identityFiles))];
  const shared = [
    ...identities.map((file) => `IdentityFile ${fileWord(file)}`),
    ...trustLines(config, target, context, folder),
  ];
  const lines = [
    ...shared,
    ...atHome(config.certificateFiles).map((file) => `CertificateFile ${fileWord(file)}`),
    ...(config.value('identityagent') ? atHome([config.agent ?? '']) : []).map(
      (file) => `IdentityAgent ${fileWord(file)}`,
    ),
    // ssh offers all the agent's keys before a file's, and a host allows only so many tries.
    ...(keys.length > 0 ? ['IdentitiesOnly yes'] : []),
    ...(config.unknownKeys === 'accept' ? [`StrictHostKeyChecking ${ssh.knownHosts ? 'ask' : 'accept-new'}`] : []),
    ...(network.bind ? [`BindAddress ${network.bind}`] : []),
    ...Object.entries(UNWANTED).flatMap(([keyword, value]) => (config.value(keyword) ? `${keyword} ${value}` : [])),
    'ClearAllForwardings yes',
    'PermitLocalCommand no',
    'FingerprintHash sha256',
    `ServerAliveInterval ${interval}`,
    `ServerAliveCountMax ${Math.max(1, Math.ceil(timeout / interval) - 1)}`,
  ];
  const program = sshProgram(target, env);
  const elsewhere = homesDiffer(env) && existsSync(configFiles(env)[0] ?? '');
  const forJumps = config.jumps.length > 0 && shared.length > 0 ? shared : undefined;
  const file = elsewhere || forJumps ? ownConfig(folder, forJumps ?? [], program, env) : [];
  return [...program, ...file, '-T', ...asOptions(lines)];
}

export function asOptions(lines: readonly string[]): string[] {
  return lines.flatMap((line) => ['-o', line]);
}

/** ssh saves a new key in the first of the user's files. */
function trustLines(config: HostConfig, { ssh }: Target, context: Context, folder: string): string[] {
  const { knownHosts, insecure } = ssh;
  const files = knownHosts ? ('file' in knownHosts ? [knownHosts.file] : []) : config.userKnownHosts;
  const text = knownHosts && 'text' in knownHosts ? knownHosts.text : '';
  const scratch = join(folder, 'known_hosts');
  const listing = (names: readonly string[]) => `UserKnownHostsFile ${names.map(fileWord).join(' ')}`;
  const others = ['knownhostscommand', 'verifyhostkeydns', 'nohostauthenticationforlocalhost'].filter(config.value);
  const alone = [
    `GlobalKnownHostsFile ${configWord(scratch)}`,
    ...others.map((keyword) => `${keyword} ${keyword.endsWith('command') ? 'none' : 'no'}`),
  ];
  if (insecure) {
    const lists = [text, ...[...files, ...(knownHosts ? [] : config.globalKnownHosts)].map(textOf)].join('\n');
    writeFileSync(scratch, (lists.match(/^\s*@revoked\s.*/gm) ?? []).map((line) => `${line}\n`).join(''));
    return ['StrictHostKeyChecking accept-new', listing([scratch]), ...alone];
  }
  if (!knownHosts && !context.dryRun && !homesDiffer(context.env)) return [];
  writeFileSync(scratch, `${text}\n`);
  const [saved] = context.dryRun ? [] : files;
  if (saved && !knownHosts && (context.prompter || config.unknownKeys === 'accept')) makeFolderFor(saved);
  return [listing(saved ? files : [scratch, ...files]), 'UpdateHostKeys no', ...(knownHosts ? alone : [])];
}

function makeFolderFor(file: string): void {
  try {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  } catch {
    // ssh then says that it could not save the key, and goes on.
  }
}

function fileWord(path: string): string {
  return configWord(path.replaceAll('%', '%%'));
}
