import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import type { JsonObject } from '../../config/document.ts';
import { cannotCarry, listOrNone, stateDirFor, TOOLS, type Translation } from '../translation.ts';
import type { GitFtpConfig } from './config.ts';
import { gitignoreOf } from './globs.ts';
import { filledInHere, literalGlob, readRules } from './rules.ts';
import { scopeSettings } from './settings.ts';
import { syncrootOf } from './target.ts';

/** `pubkey` is not needed. */
const CARRIED =
  /^(url|user|password|password-command|branch|remote-root|syncroot|key|pubkey|cacert|proxy|insecure|disable-epsv|deployedsha1file)$/;

/** What is deployed, as settings that need none of git-ftp's files. */
async function rulesOf(config: GitFtpConfig, scope: string | undefined, leftOver: Set<string>): Promise<JsonObject> {
  const source = config.get(scope, 'syncroot');
  const syncroot = syncrootOf(config, source);
  const rules = await readRules(config, syncroot);
  for (const message of rules.leftOver) leftOver.add(message);
  const exclude = rules.ignore.flatMap(({ line, patterns, namesFolder }) => {
    if (namesFolder) {
      leftOver.add(
        `"${line}" in .git-ftp-ignore names a folder, and so had no effect. To leave it out, add it to "exclude".`,
      );
      return [];
    }
    return patterns.flatMap((pattern) => {
      const forms = gitignoreOf(pattern);
      if (forms) return forms;
      throw cannotCarry('.git-ftp-ignore', `"${line}" has too many wildcards.`, 'Split it into simpler patterns.');
    });
  });
  const logFile = config.logOf(scope);
  if (logFile !== TOOLS['git-ftp'].record) {
    exclude.push(`/${literalGlob(logFile)}`);
    leftOver.add(`The log's name, ${logFile}, stays in git-ftp's configuration. Keep it there until the first push.`);
  }
  for (const { path } of rules.include.filter(({ isPresent }) => !isPresent)) {
    leftOver.add(
      `${path || 'The source'} is included but missing here, which is now an error. Build it, or take it out of "include".`,
    );
  }
  const filledIn = await filledInHere(config, syncroot, rules);
  for (const path of filledIn)
    leftOver.add(
      `${path} is tracked, but filled in here behind Git's back. It is now in "keep": the host's copy stays.`,
    );
  const isPartOfIgnored =
    rules.include.length > 0 &&
    rules.include.every(({ path }) => path !== '') &&
    syncroot !== '' &&
    (await config.git.ask(['check-ignore', '--', `${config.folder}/${syncroot}/any-file`])) !== undefined;
  return {
    source,
    stateDir: stateDirFor('git-ftp', logFile),
    // Else the whole of a folder that Git ignores would go.
    tracker: isPartOfIgnored ? 'git' : undefined,
    exclude: listOrNone([...new Set(exclude)]),
    include: listOrNone(rules.include.map(({ path }) => literalGlob(path) || '*')),
    keep: listOrNone(filledIn.map((path) => `/${literalGlob(path)}`)),
  };
}

/** The default URL and every scope, as targets. */
export async function translateGitFtp(config: GitFtpConfig, context: Context): Promise<Translation> {
  const targets = new Map<string, JsonObject>();
  const leftOver = new Set<string>();
  for (const scope of [undefined, ...config.scopes]) {
    const branch = config.get(scope, 'branch');
    const own = await config.onBranch(branch, context);
    const url = own.get(scope, 'url');
    if (url !== undefined) {
      const settings = scopeSettings(own, scope, { branch }, url, context.env);
      targets.set(scope ?? 'default', { ...settings, ...(await rulesOf(own, scope, leftOver)) });
    } else if (scope) leftOver.add(`The scope "${scope}" has no URL.`);
  }
  const shared = targets.size === 0 ? await rulesOf(config, undefined, leftOver) : {};

  for (const key of config.keys) {
    const name = key.replace(/^.*\./, '');
    if (!CARRIED.test(name) && !(name === 'keychain' && process.platform === 'darwin'))
      leftOver.add(`The setting git-ftp.${key} has no counterpart here.`);
  }
  for (const [hook, setting] of Object.entries({ 'pre-ftp-push': 'before', 'post-ftp-push': 'after' })) {
    const file = await config.git.text(['rev-parse', '--git-path', `hooks/${hook}`]);
    if (existsSync(resolve(config.folder, file)))
      leftOver.add(`The hook ${file} no longer runs. Move its work to "${setting}".`);
  }
  return { tool: 'git-ftp', folder: config.folder, shared, targets, leftOver: [...leftOver] };
}
