/** The inputs of FTP-Deploy-Action, and those that our own Action adds to them, as a target's settings. */
import { posix } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { staysInside } from '../../base/paths.ts';
import type { JsonObject } from '../../config/document.ts';
import { literalGlob } from '../git-ftp/rules.ts';
import { listOrNone, stateDirFor, TOOLS, urlOf } from '../translation.ts';
import { DEFAULT_EXCLUDES, translateExcludes } from './excludes.ts';

/** An input's value; `undefined` if it is empty, as it is for a secret that was never defined. */
export type Inputs = (name: string) => string | undefined;

const SCHEMES = { ftp: 'ftp', ftps: 'ftpes', 'ftps-legacy': 'ftps', sftp: 'sftp', ssh: 'ssh' } as const;

/** Those that describe a target. */
export const TARGET_INPUTS = [
  ...['server', 'username', 'password', 'port', 'protocol', 'local-dir', 'server-dir', 'state-name', 'exclude'],
  ...['security', 'timeout', 'key', 'passphrase', 'host-key', 'known-hosts', 'certificate'],
];

export function choiceOf<T extends string>(
  input: Inputs,
  name: string,
  choices: readonly T[],
  where: string,
): T | undefined {
  const value = input(name)?.toLowerCase();
  if (value === undefined || choices.includes(value as T)) return value as T | undefined;
  throw new EnmusterError('config', `${where}: "${name}" must be one of: ${choices.join(', ')}.`);
}

export function isOn(input: Inputs, name: string, where: string): boolean {
  return choiceOf(input, name, ['true', 'false'], where) === 'true';
}

export function translateInputs(
  input: Inputs,
  where: string,
): { settings: JsonObject; record: string; leftOver: string[] } {
  const fail = (problem: string, hint?: string): never => {
    throw new EnmusterError('config', `${where}: ${problem}`, { hint });
  };
  const server =
    input('server') ?? fail('"server" is empty.', 'If it comes from a secret, check that the secret is defined.');
  if (/[/@\s]/.test(server))
    fail('"server" must be just a host name.', 'The protocol goes in "protocol", and the folder in "server-dir".');
  const protocol = choiceOf(input, 'protocol', Object.keys(SCHEMES) as (keyof typeof SCHEMES)[], where) ?? 'ftp';
  const timeout = input('timeout');
  if (timeout !== undefined && !(Number(timeout) > 0)) fail('"timeout" must be a number of milliseconds.');
  const isLoose = choiceOf(input, 'security', ['strict', 'loose'], where) === 'loose';

  const source = posix.normalize((input('local-dir') ?? '.').replaceAll('\\', '/')).replace(/(?<=.)\/$/, '');
  const record = posix.normalize(input('state-name') ?? TOOLS['ftp-deploy-action'].record).replace(/^\//, '');
  const lines = input('exclude')?.split('\n') ?? DEFAULT_EXCLUDES;
  const { exclude, leftOver } = translateExcludes(
    lines.map((line) => line.trim()),
    where,
  );
  // It leaves a copy of its record in the source.
  if (staysInside(record) && record !== TOOLS['ftp-deploy-action'].record) exclude.push(`/${literalGlob(record)}`);
  const settings = {
    connection: urlOf(SCHEMES[protocol], server, input('port'), input('server-dir') ?? ''),
    user: input('username'),
    password: input('password'),
    key: input('key'),
    passphrase: input('passphrase'),
    hostKey: input('host-key'),
    knownHosts: input('known-hosts'),
    certificate: input('certificate'),
    insecure: (isLoose && protocol.startsWith('ftps')) || undefined,
    timeout: timeout === undefined ? undefined : Number(timeout) / 1000,
    source: source === '.' ? undefined : source,
    tracker: 'folder',
    exclude: listOrNone(exclude),
    stateDir: stateDirFor('ftp-deploy-action', record),
  };
  return { settings, record, leftOver };
}
