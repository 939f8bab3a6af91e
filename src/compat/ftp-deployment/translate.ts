import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { staysInside } from '../../base/paths.ts';
import { capture } from '../../config/capture.ts';
import { isObject, type JsonObject, readSettingsText } from '../../config/document.ts';
import { decodePart, splitUrl } from '../../config/url.ts';
import { literalGlob } from '../git-ftp/rules.ts';
import { parsePhpIni, Section } from '../php-ini.ts';
import { hasReference, reference, spellOut } from '../references.ts';
import {
  cannotCarry,
  freeName,
  listOrNone,
  pathFrom,
  purgeOf,
  type RecordPlace,
  stateDirFor,
  TOOLS,
  type Translation,
  urlOf,
} from '../translation.ts';
import { translateMasks } from './masks.ts';

const SCHEMES: Readonly<Record<string, string>> = { ftp: 'ftp', ftps: 'ftpes', sftp: 'sftp', phpsec: 'sftp' };
/** They change only how the tool itself runs. */
const NOT_NEEDED = ['publickey', 'log', 'tempdir', 'colors', 'progress'];

/** Its config may have any name. These are the ones in use, in a folder or in its `deploy` folder. */
async function filesIn(folder: string, extension: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: false, withFileTypes: true }).catch(() => []);
  const files: string[] = [];
  for (const entry of entries.filter(({ name }) => /deploy/i.test(name))) {
    const path = join(folder, entry.name);
    const inner = entry.isDirectory() ? await readdir(path).catch(() => []) : undefined;
    files.push(...(inner?.map((name) => join(path, name)) ?? [path]).filter((file) => file.endsWith(extension)));
  }
  const isConfig = async (file: string) =>
    /^\s*remote\s*=|['"]remote['"]\s*=>/im.test((await readSettingsText(file).catch(() => 'remote=')) ?? '');
  const verdicts = await Promise.all(files.map(isConfig));
  return files.filter((_, index) => verdicts[index]).sort();
}

async function findFiles(start: string): Promise<{ folder: string; files: string[] } | undefined> {
  for (let folder = start; ; folder = dirname(folder)) {
    const inis = await filesIn(folder, '.ini');
    const files = inis.length > 0 ? inis : await filesIn(folder, '.php');
    if (files.length > 0) return { folder, files };
    if (existsSync(join(folder, '.git')) || folder === dirname(folder)) return undefined;
  }
}

/** A PHP config is a program, so it is run only for someone who has named it. */
async function valuesOf(file: string, isNamed: boolean, context: Context): Promise<JsonObject> {
  const label = relative(context.cwd, file);
  if (!file.endsWith('.php')) return parsePhpIni((await readSettingsText(file, label)) ?? '', label, reference);
  if (!isNamed) {
    throw new EnmusterError('config', `${label} is a PHP program, and is not run unasked.`, {
      hint: `To run it and carry its settings over: \`git enmuster import ftp-deployment ${label}\``,
    });
  }
  const program = 'ob_start(); $c = include $argv[1]; ob_end_clean(); echo json_encode($c);';
  const { stdout } = await capture(['php', '-r', program, '--', file], { ...context, cwd: dirname(file) });
  const values = /^\{.*\}$/s.test(stdout) && JSON.parse(stdout);
  if (isObject(values)) return values;
  throw new EnmusterError('config', `Running ${label} with php gave no settings.`, {
    hint: 'Check that php is on PATH, and that the file returns an array.',
  });
}

/** Its paths are absolute, and its `ftps` is explicit TLS. */
function addressOf(remote: string, where: string): JsonObject {
  if (/^file:\/\//i.test(remote)) return { connection: remote.slice('file://'.length) };
  const parts = splitUrl(remote);
  const scheme = SCHEMES[parts?.scheme.toLowerCase() ?? ''];
  if (!parts || !scheme || (parts.password === undefined && /^[^/]*:.*@/.test(parts.rest))) {
    throw new EnmusterError('config', `${where}: "remote" is not a URL of ftp, ftps, sftp, phpsec or file.`, {
      hint: 'In a URL, write / in a password as %2F.',
    });
  }
  const [, server = '', path = ''] = /^([^/]*)(.*)$/s.exec(parts.rest) ?? [];
  const [user, password] = [parts.user, parts.password].map((part) => part && decodePart(part.replaceAll('+', ' ')));
  return { connection: urlOf(scheme, server, undefined, path), user, password };
}

function targetOf(section: Section, file: string, folder: string, log: string, where: string, leftOver: Set<string>) {
  const address = addressOf(section.text('remote') ?? '', where);
  const [local = '.', key] = [section.text('local'), section.text('privatekey')];
  const [ignore, include] = [section.list('ignore', /\s+/), section.list('include')];
  if ([local, ...ignore, ...include].some(hasReference))
    throw cannotCarry(where, 'a variable decides what is deployed.', 'Write its value out, then import again.');
  const source = resolve(dirname(file), local.replaceAll('\\', '/'));
  const record = section.text('deploymentfile') ?? TOOLS['ftp-deployment'].record;
  const own = [file, log, ...(record === TOOLS['ftp-deployment'].record ? [] : [join(source, record)])]
    .flatMap((path) => pathFrom(source, path) ?? [])
    .filter(staysInside);

  const commands = (name: string) =>
    section.list(name).flatMap((job) => {
      const command = /^local:\s*(.+)/s.exec(job)?.[1];
      if (command && name !== 'afterupload') return command;
      // A job's URL often holds a token.
      const kind = /^\w+:/.exec(job)?.[0] ?? 'PHP';
      const cure =
        kind === 'remote:' ? 'Over ssh://, "remoteAfter" runs commands.' : '"before" and "after" run commands here.';
      leftOver.add(`${where}: a ${kind} job of "${name}". ${cure}`);
      return [];
    });
  const mode = (name: string, usable: RegExp) => {
    const digits = section.text(name.toLowerCase());
    if (digits === undefined || usable.test(digits)) return digits?.padStart(4, '0');
    leftOver.add(`${where}: "${name}" is not a usual mode. If you need one, set "fileMode" and "folderMode".`);
    return undefined;
  };
  const asked = (value: unknown) => (value === 'STDIN' ? undefined : value);
  const settings = {
    ...address,
    user: section.text('user') ?? address.user,
    password: asked(section.text('password') ?? address.password),
    key: key && (hasReference(key) || /^[~/]/.test(key) ? key : pathFrom(folder, resolve(dirname(file), key))),
    passphrase: asked(section.text('passphrase')),
    ftp: section.isOn('passivemode', true) ? undefined : { active: true },
    source: pathFrom(folder, source),
    tracker: 'folder',
    exclude: [...translateMasks(ignore, include, where), ...own.map((path) => `/${literalGlob(path)}`)],
    delete: section.isOn('allowdelete', true) ? undefined : false,
    fileMode: mode('filePermissions', /^0?[67][0-7]{2}$/),
    folderMode: mode('dirPermissions', /^0?7[0-7]{2}$/),
    purge: purgeOf(section.list('purge')),
    before: listOrNone(commands('before')),
    after: listOrNone([...commands('afterupload'), ...commands('after')]),
    stateDir: stateDirFor('ftp-deployment', record),
  };
  if (section.isOn('test')) leftOver.add(`${where}: "test" is a flag here: push --dry-run.`);
  if (section.isOn('preprocess'))
    leftOver.add(`${where}: "preprocess". Scripts and styles now go as they are, unless "modifiers" rewrites them.`);
  for (const name of NOT_NEEDED) section.text(name);
  for (const name of section.rest()) leftOver.add(`${where}: "${name}" has no counterpart here.`);
  return { settings, record };
}

export async function readFtpDeployment(context: Context, named?: string): Promise<Translation | undefined> {
  const found = named ? { folder: context.cwd, files: [named] } : await findFiles(context.cwd);
  if (!found) return undefined;
  const { folder, files } = found;
  const targets = new Map<string, JsonObject>();
  const records = new Map<string, RecordPlace>();
  const leftOver = new Set<string>();
  for (const file of files) {
    const values = await valuesOf(file, named !== undefined, context);
    const top = new Section(values);
    const log = resolve(dirname(file), top.text('log') ?? file.replace(/\.\w+$/, '.log'));
    const isSingle = Object.entries(values).some(([key, value]) => /^remote$/i.test(key) && !isObject(value));
    const ownName =
      files.length > 1
        ? basename(file)
            .replace(/\.\w+$/, '')
            .replace(/[-._]?deploy(ment)?[-._]?/i, '')
        : '';
    const sections = isSingle ? [[ownName, values] as const] : Object.entries(values);
    for (const [title, each] of sections) {
      if (!isObject(each)) continue;
      const name = freeName(title, targets);
      const where = relative(context.cwd, file) + (isSingle ? '' : `, [${title}]`);
      const { settings, record } = targetOf(new Section(each), file, folder, log, where, leftOver);
      targets.set(name, settings);
      records.set(name, { file: record });
    }
  }
  return { tool: 'ftp-deployment', folder, shared: {}, ...spellOut(targets), records, leftOver: [...leftOver] };
}
