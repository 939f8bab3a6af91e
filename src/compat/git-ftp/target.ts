import { relative, resolve, sep } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { escapeRegExp } from '../../config/resolve.ts';
import { selectTargets } from '../../config/select.ts';
import { didYouMean } from '../../config/suggest.ts';
import { maskUrl } from '../../config/url.ts';
import type { Target } from '../../model/target.ts';
import type { GitFtpFlags } from '../flags.ts';
import { configFrom } from '../translation.ts';
import type { GitFtpConfig } from './config.ts';
import { expressionOf } from './globs.ts';
import { filledInHere, type GitFtpRules, literalGlob, readRules } from './rules.ts';
import { scopeSettings } from './settings.ts';

/** What the records and hooks need to know of a target that came from git-ftp's set-up. */
export interface GitFtpSetup {
  readonly config: GitFtpConfig;
  readonly scope?: string;
  /** The source's path in the work tree; `''` at its top. */
  readonly syncroot: string;
  readonly logFile: string;
  readonly rules: GitFtpRules;
  /** `pull` stops before the merge is committed. */
  readonly noCommit: boolean;
}

export function syncrootOf(config: GitFtpConfig, source: unknown): string {
  const written = typeof source === 'string' ? source.replaceAll('\\', '/') : '.';
  return relative(config.folder, resolve(config.folder, written)).replaceAll(sep, '/');
}

/** `argument` is a URL or, as our own targets are named, a scope. */
export async function gitFtpTarget(
  checkedOut: GitFtpConfig,
  argument: string | undefined,
  flags: GitFtpFlags & { readonly rev?: string },
  context: Context,
): Promise<{ target: Target; setup: GitFtpSetup }> {
  const named = argument !== undefined && checkedOut.scopes.includes(argument) ? argument : flags.scope;
  const branch = flags.branch ?? checkedOut.get(named, 'branch');
  const config = await checkedOut.onBranch(branch, context);
  const isName = argument !== undefined && (argument === 'default' || config.scopes.includes(argument));
  const scope = isName && config.scopes.includes(argument) ? argument : flags.scope;
  const given = argument?.startsWith('.') ? resolve(context.cwd, argument) : argument;
  const url = (isName ? undefined : given) ?? config.get(scope, 'url');
  // git-ftp would deploy a misspelt scope to the default URL, which is often the live site.
  const unknown =
    argument === undefined ? scope : isName || /[./:\\]|^localhost$/.test(argument) ? undefined : argument;
  if (unknown !== undefined && !config.scopes.includes(unknown)) {
    throw new EnmusterError(
      'config',
      `git-ftp has no scope "${maskUrl(unknown)}".${didYouMean(unknown, config.scopes)}`,
      {
        hint:
          config.scopes.length > 0
            ? `Its scopes are: ${config.scopes.join(', ')}.`
            : 'Leave it out to use git-ftp.url.',
      },
    );
  }
  if (url === undefined) {
    throw new EnmusterError(
      'missing-argument',
      `git-ftp's configuration has no URL${scope ? ` for "${scope}"` : ''}.`,
      {
        hint: `Give a URL${config.scopes.length > 0 ? ` or a scope (${config.scopes.join(', ')})` : ''}, or start with: \`git enmuster add NAME URL\``,
      },
    );
  }

  // Here only a flag speaks for git-ftp, and without it the same URL would start at the login folder.
  if (!config.isInUse && /^sftp:\/\/[^/]*\/[^/~]/i.test(url)) {
    context.warn(
      "With git-ftp's flags an SFTP path is absolute. Write host//path to say so, or host/~/path for the login folder.",
    );
  }
  const settings = scopeSettings(config, scope, { ...flags, branch }, url, context.env);
  const syncroot = syncrootOf(config, settings.source);
  const rules = await readRules(config, syncroot);
  // Another commit may hold files that only its own list knows to be private.
  const ofRev =
    flags.rev === undefined ? undefined : await readRules(await config.onBranch(flags.rev, context), syncroot);
  const logFile = config.logOf(scope);
  for (const message of rules.leftOver) context.warn(message);
  // Only a source that is included whole may be an ignored folder: else git-ftp sends what Git tracks.
  const tracker = rules.include.some(({ path }) => path === '') ? undefined : 'git';

  const name = scope ?? 'default';
  const translated = configFrom(
    { folder: config.folder, shared: {}, targets: new Map([[name, { ...settings, tracker }]]) },
    "git-ftp's settings",
  );
  const target = (await selectTargets(translated, [name], {}, context))[0]?.targets[0] as Target;
  // git-ftp never deletes an included folder, so one that is missing here is left alone.
  const spared = rules.include.filter(({ path, isFolder, isPresent }) => isFolder && !isPresent && path !== '');
  const source: Target['source'] = {
    ...target.source,
    exclude: spared.map(({ path }) => `/${literalGlob(path)}/`),
    excludeMatching: [
      ...(target.source.excludeMatching ?? []),
      new RegExp(`^${escapeRegExp(logFile)}$`),
      ...[...rules.ignore, ...(ofRev?.ignore ?? [])].flatMap(({ patterns }) => patterns.map(expressionOf)),
    ],
    includeIfPresent: rules.include.map(({ path }) => literalGlob(path) || '*'),
    fromDisk: await filledInHere(config, syncroot, rules),
    linksMayLeave: true,
  };
  return {
    target: { ...target, name: scope ?? (argument && !isName ? target.connection.display : name), source },
    setup: {
      config,
      scope,
      syncroot,
      logFile,
      rules,
      noCommit: !/^(0|false|no|off)$/i.test(config.get(scope, 'no-commit') ?? '0'),
    },
  };
}
