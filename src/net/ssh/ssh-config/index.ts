import { execFile } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import type { Context } from '../../../base/context.ts';
import { codeOf, EnmusterError, throwIfAborted } from '../../../base/errors.ts';
import type { Target } from '../../../model/target.ts';
import { destination, makeScratchFolder, ownConfig, sshProgram } from '../system/program.ts';
import { configFiles, homesDiffer } from './homes.ts';
import { type HostConfig, type HostName, interpret, type Keywords } from './host-config.ts';

/** `ssh` hands both names to a shell, in ProxyCommand and `Match exec`. Before 9.6 it did not check them. */
const UNSAFE_NAME = /^-|[\s\p{Cc}'"`$\\;&<>|(){}*?#!~]/u;

const asked = new WeakMap<Context, Map<string, Promise<HostConfig>>>();

/** What `ssh -G` says of a host, asked once a run. Where it can't say, the files are read here. */
export function configOf(name: HostName, target: Target, context: Context): Promise<HostConfig> {
  const configs = asked.get(context) ?? new Map<string, Promise<HostConfig>>();
  asked.set(context, configs);
  const key = JSON.stringify([name.host, name.port, name.user, target.ssh.command]);
  const config = configs.get(key) ?? findConfig(name, target, context);
  configs.set(key, config);
  return config;
}

async function findConfig(name: HostName, target: Target, context: Context): Promise<HostConfig> {
  const unsafe = [name.host, name.user ?? ''].find((word) => UNSAFE_NAME.test(word));
  const answer = unsafe ? `the name "${unsafe}" is not safe to give to ssh` : await askSsh(name, target, context);
  throwIfAborted(context.signal);
  if (typeof answer !== 'string') return interpret(name, answer, context.env);
  if (target.ssh.command) {
    throw new EnmusterError('config', `"sshCommand" can't be used for ${name.host}.`, {
      reply: answer,
      hint: 'It must run OpenSSH 6.8 or later, and pass its arguments on. Set it to false for the built-in client.',
    });
  }
  const { readConfig } = await import('./reader.ts');
  return interpret(name, readConfig(name, context, answer), context.env, answer);
}

/** Resolves to the reason if there is no answer. */
async function askSsh(name: HostName, target: Target, context: Context): Promise<Keywords | string> {
  const { env, signal } = context;
  const [program = '', ...words] = sshProgram(target, env);
  const elsewhere = homesDiffer(env) && existsSync(configFiles(env)[0] ?? '');
  const folder = elsewhere ? makeScratchFolder() : undefined;
  const args = [...words, ...(folder ? ownConfig(folder, [], words, env) : []), '-G', '-T', ...destination(name)];
  try {
    return await new Promise((resolve) => {
      const options = { cwd: target.baseFolder, env, signal, windowsHide: true };
      execFile(program, args, options, (error, stdout, stderr) => {
        const keywords = new Map<string, string[]>();
        for (const [, keyword = '', text = ''] of stdout.matchAll(/^(\S+) (.*)$/gm)) {
          keywords.set(keyword.toLowerCase(), [...(keywords.get(keyword) ?? []), text]);
        }
        if (!error && keywords.has('hostname')) resolve(keywords);
        else if (codeOf(error) === 'ENOENT') resolve(`${(target.ssh.command || ['ssh'])[0]} was not found`);
        else resolve(`ssh -G failed: ${stderr.trim().replace(/\s*\n/g, '; ') || codeOf(error) || 'no settings came'}`);
      }).stdin?.end();
    });
  } finally {
    if (folder) rmSync(folder, { recursive: true, force: true });
  }
}
