import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Context } from '../../base/context.ts';
import type { JsonObject } from '../../config/document.ts';
import type { Translation } from '../translation.ts';
import type { GitFtpConfig } from './config.ts';
import { gitignoreOf } from './globs.ts';
import { literalGlob, readRules } from './rules.ts';
import { scopeSettings } from './settings.ts';
import { syncrootOf } from './target.ts';

/** `pubkey` is not needed. */
const CARRIED =
  /^(url|user|password|password-command|branch|remote-root|syncroot|key|pubkey|cacert|proxy|insecure|disable-epsv|deployedsha1file)$/;

/** The default URL and every scope, as targets that need none of git-ftp's files. */
export async function translateGitFtp(config: GitFtpConfig, context: Context): Promise<Translation> {
  const targets = new Map<string, JsonObject>();
  const leftOver = new Set<string>();
  for (const scope of [undefined, ...config.scopes]) {
    const url = config.get(scope, 'url');
    if (url === undefined) {
      if (scope) leftOver.add(`The scope "${scope}" has no URL.`);
      continue;
    }
    const settings = scopeSettings(config, scope, {}, url, context.env);
    const rules = await readRules(config.folder, syncrootOf(config, settings.source));
    for (const message of rules.leftOver) leftOver.add(message);
    const exclude = rules.ignore.flatMap(({ line, patterns, namesFolder }) => {
      const converted = patterns.map(gitignoreOf);
      if (namesFolder)
        leftOver.add(
          `"${line}" in .git-ftp-ignore names a folder, and so had no effect. To leave it out, add it to "exclude".`,
        );
      else if (converted.includes(undefined))
        leftOver.add(`"${line}" in .git-ftp-ignore has too many wildcards. Write it anew in "exclude".`);
      return namesFolder ? [] : converted.flatMap((forms) => forms ?? []);
    });
    const logFile = config.get(scope, 'deployedsha1file');
    if (logFile) {
      exclude.push(`/${literalGlob(logFile)}`);
      leftOver.add(`The log's name, ${logFile}, stays in git-ftp's configuration. Keep it there until the first push.`);
    }
    for (const { path } of rules.include.filter(({ isPresent }) => !isPresent)) {
      leftOver.add(
        `${path || 'The source'} is included but missing here, which is now an error. Build it, or take it out of "include".`,
      );
    }
    const include = rules.include.map(({ path }) => literalGlob(path) || '*');
    const lists = Object.entries({ exclude: [...new Set(exclude)], include }).filter(([, list]) => list.length > 0);
    targets.set(scope ?? 'default', { ...settings, ...Object.fromEntries(lists) });
  }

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
  return { tool: 'git-ftp', folder: config.folder, shared: {}, targets, leftOver: [...leftOver] };
}
