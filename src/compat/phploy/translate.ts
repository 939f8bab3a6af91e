import { existsSync, statSync } from 'node:fs';
import { dirname, join, posix, relative } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { ancestorsOf, isWithin } from '../../base/paths.ts';
import { isObject, type JsonObject, readSettingsText } from '../../config/document.ts';
import { findUpwards } from '../../config/index.ts';
import { splitUrl } from '../../config/url.ts';
import { KEY_TEXT } from '../../config/values.ts';
import { matcher } from '../../source/patterns.ts';
import { below, gitignoreOf, tokensOf } from '../git-ftp/globs.ts';
import { literalGlob } from '../git-ftp/rules.ts';
import { parsePhpIni, Section } from '../php-ini.ts';
import { hasReference, reference, spellOut } from '../references.ts';
import { anyCase, cannotCarry, freeName, listOrNone, purgeOf, type Translation, urlOf } from '../translation.ts';

interface Scene {
  readonly folder: string;
  readonly where: string;
  readonly leftOver: Set<string>;
}

const OWN_MODES = 'New files get the usual modes of the host, unless you set "fileMode" and "folderMode".';

const isFolder = (path: string) => statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;

/** Its patterns are for whole paths from the top, as git-ftp's are, but know only `*` and `?`, and ignore case. */
function excludesOf(lines: readonly string[], base: string, { folder, where, leftOver }: Scene): string[] {
  return lines.flatMap((line) => {
    if (/^\.?\/|\/$/.test(line) || (!/[*?]/.test(line) && isFolder(join(folder, line)))) {
      leftOver.add(`${where}: "${line}" in "exclude" matched no file in PHPloy. To leave it out, add it to "exclude".`);
      return [];
    }
    const tokens = tokensOf(line.replace(/[[\\]/g, '\\$&'));
    const prefix = base && `${base}/`;
    const rests = line.toLowerCase().startsWith(prefix.toLowerCase())
      ? [tokens.slice([...prefix].length)]
      : below(prefix, tokens);
    return rests.flatMap((rest) => {
      const patterns = gitignoreOf(rest);
      if (patterns) return patterns;
      throw cannotCarry(where, `"${line}" in "exclude" has too many wildcards.`, 'Split it into simpler patterns.');
    });
  });
}

/** What is included goes even if it is excluded. */
function rulesOf(section: Section, base: string, scene: Scene): JsonObject {
  const { folder, where, leftOver } = scene;
  // Before version 4, it was called `skip`.
  const [excluded, included] = [[...section.list('exclude'), ...section.list('skip')], section.list('include')];
  if ([base, ...excluded].some(hasReference))
    throw cannotCarry(where, 'a variable decides what is deployed.', 'Write its value out, then import again.');
  const exclude = excludesOf(excluded, base, scene);
  const isExcluded = matcher(exclude, { ignoreCase: true });
  const include = included.flatMap((line) => {
    const whole = posix.normalize(line.split(':', 1)[0] as string).replace(/^\/|\/$/g, '');
    if (!isWithin(whole, base) || whole.startsWith('..')) {
      leftOver.add(`${where}: "${line}" in "include" is not deployed: it is outside the source.`);
      return [];
    }
    if (!existsSync(join(folder, whole)))
      leftOver.add(
        `${whole} is included but missing here, which is now an error. Build it, or take it out of "include".`,
      );
    return whole.slice(base ? base.length + 1 : 0);
  });
  const opened = new Set<string>();
  const exceptions = include.flatMap((path) => {
    const holdsFiles = isFolder(join(folder, base, path));
    if (!isExcluded(holdsFiles ? `${path}/any-file` : path)) return [];
    const closed = ancestorsOf(path).filter((each) => isExcluded(each, true) && !opened.has(each));
    for (const each of closed) opened.add(each);
    const way = closed.map(literalGlob).flatMap((each) => [`!/${each}/`, `/${each}/*`]);
    return [...way, `!/${literalGlob(path)}`, ...(holdsFiles ? [`!/${literalGlob(path)}/**`] : [])];
  });
  return {
    source: base || undefined,
    exclude: listOrNone([...exclude.map(anyCase), ...exceptions]),
    include: listOrNone([...new Set(include)].map((path) => literalGlob(path) || '*')),
  };
}

/** `quickmode` outranks the other settings; `.phploy` and the environment fill only what is empty. */
function loginOf(section: Section, logins: Section, { where }: Scene, env: Context['env']): JsonObject {
  const quick = splitUrl(section.text('quickmode') ?? '');
  const [, quickHost, quickPort, quickPath] = /^(\[.*?\]|[^/:]*)(?::(\d+))?(\/.*)?$/s.exec(quick?.rest ?? '') ?? [];
  const variable = (name: string) => (env[`PHPLOY_${name}`] ? reference(`PHPLOY_${name}`) : undefined);
  const pick = (first: string | undefined, key: string) => {
    const [own, stored] = [section.text(key), logins.text(key)];
    return first || own || stored || variable(key.toUpperCase());
  };
  const scheme = (pick(quick?.scheme, 'scheme') ?? 'ftp').toLowerCase();
  if (!/^(ftps?|sftp)$/.test(scheme))
    throw new EnmusterError('config', `${where}: "scheme" must be ftp, ftps or sftp.`);
  const path = pick(quickPath, 'path') ?? '/';
  // PHPloy sends "ftps" in clear text unless "ssl" is on, which nobody who wrote it meant.
  const protocol = (section.isOn('ssl') || scheme === 'ftps') && scheme !== 'sftp' ? 'ftpes' : scheme;
  const host = pick(quickHost, 'host') ?? reference('PHPLOY_HOST');
  const [password, key] = [pick(quick?.password, 'pass'), pick(undefined, 'privkey')];
  const timeout = Number(section.text('timeout'));
  return {
    connection: urlOf(protocol, host, pick(quickPort, 'port'), path === '/' ? (variable('PATH') ?? path) : path),
    user: pick(quick?.user, 'user'),
    // With a key, the password opens it.
    ...(key && scheme === 'sftp'
      ? { key: KEY_TEXT.test(key) ? reference('PHPLOY_PRIVKEY') : key, passphrase: password }
      : { password }),
    ftp: section.isOn('passive', true) || scheme === 'sftp' ? undefined : { active: true },
    timeout: timeout > 0 ? timeout : undefined,
  };
}

/** A server's lists add to those of `[*]`. */
function withShared(own: JsonObject, shared: unknown): JsonObject {
  const inherited = isObject(shared) ? shared : {};
  const merged = Object.entries(own).map(([key, value]) => [
    key,
    Array.isArray(value) && Array.isArray(inherited[key]) ? [...inherited[key], ...value] : value,
  ]);
  return { ...inherited, ...Object.fromEntries(merged) };
}

export async function readPhploy(context: Context, named?: string): Promise<Translation | undefined> {
  const file = named ?? findUpwards('phploy.ini', context.cwd);
  if (!file) return undefined;
  const folder = dirname(file);
  const load = async (path: string) => {
    const label = relative(context.cwd, path);
    return parsePhpIni((await readSettingsText(path, label)) ?? '', label, reference);
  };
  const [{ '*': shared, ...servers }, logins] = [await load(file), await load(join(folder, '.phploy'))];
  const targets = new Map<string, JsonObject>();
  const leftOver = new Set<string>();
  for (const [title, own] of Object.entries(servers)) {
    const label = relative(context.cwd, file);
    if (!isObject(own)) throw new EnmusterError('config', `${label}: "${title}" stands before the first [server].`);
    const scene = { folder, where: `${label}, [${title}]`, leftOver };
    const section = new Section(withShared(own, shared));
    const base = posix.normalize(section.text('base') ?? '.').replace(/^\.?\/|^\.$|\/$/g, '');
    const login = loginOf(section, new Section(isObject(logins[title]) ? logins[title] : {}), scene, context.env);
    const remoteAfter = section.list('post-deploy-remote');
    const runsRemotely = remoteAfter.length > 0 && String(login.connection).startsWith('sftp:');
    if (remoteAfter.length > 0 && !runsRemotely) leftOver.add(`${scene.where}: "post-deploy-remote" needs SSH.`);
    targets.set(freeName(title, targets), {
      ...login,
      ...(runsRemotely && { connection: String(login.connection).replace('sftp', 'ssh'), remoteAfter }),
      branch: section.text('branch'),
      ...rulesOf(section, base, scene),
      purge: purgeOf(section.list('purge')),
      before: listOrNone(section.list('pre-deploy')),
      after: listOrNone(section.list('post-deploy')),
    });
    section.text('logger');
    for (const name of section.rest()) {
      // Its sample has `permissions = 0700`, which as a `fileMode` would shut visitors out.
      const advice = /perm|visibility/i.test(name) ? `. ${OWN_MODES}` : ' has no counterpart here.';
      leftOver.add(`${scene.where}: "${name}"${advice}`);
    }
  }
  return { tool: 'phploy', folder, shared: {}, ...spellOut(targets), leftOver: [...leftOver] };
}
