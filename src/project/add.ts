import { existsSync } from 'node:fs';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { findSetup } from '../compat/import.ts';
import { literally } from '../compat/translation.ts';
import { configOf, problemWithName } from '../config/config.ts';
import { parseDocument } from '../config/document.ts';
import { setSettings } from '../config/edit.ts';
import { hasGitHelper, storeWithGit } from '../config/git-credentials.ts';
import { CONFIG_NAME, type Config, loadConfig, targetNames } from '../config/index.ts';
import { variableFor, withoutPassword } from '../config/secrets.ts';
import { hasScheme, isAddress, splitUrl } from '../config/url.ts';
import { hasVariables } from '../config/variables.ts';
import type { Target } from '../model/target.ts';
import { askUser, type Surroundings, type TrialOptions, tryTarget } from './try-target.ts';

/** Each of these is the flag of the same name. Paths start at the current folder. */
export interface AddOptions extends TrialOptions {
  /** Asked for if absent. */
  readonly url?: string;
  /** The config file, which need not exist. */
  readonly config?: string;
  readonly branch?: string;
  readonly source?: string;
  readonly live?: boolean;
  readonly key?: string;
  readonly hostKey?: string;
  readonly certificate?: string;
  readonly dryRun?: boolean;
}

/** `--json` prints this as it is. */
export interface AddResult {
  readonly target: string;
  readonly url: string;
  readonly file: string;
  readonly dryRun: boolean;
  readonly tested: boolean;
  readonly passwordVariable?: string;
  /** What the person should know or do next, a sentence or two each. Every face shows them. */
  readonly advice: readonly string[];
}

/** Adds a target to the config, once its login works. It asks only through the context's `Prompter`. */
export async function addTarget(surroundings: Surroundings, name: string, options: AddOptions): Promise<AddResult> {
  const { context } = surroundings;
  const { config, file } = await configToChange(options, context);
  checkName(name, config);
  const typed =
    options.url ?? (await context.prompter?.text('URL of the site, such as sftp://user@example.com/public_html'));
  if (!typed?.trim()) {
    throw new EnmusterError('missing-argument', 'add needs a URL.', {
      hint: `For example: \`git enmuster add ${name} sftp://user@example.com/path\``,
    });
  }

  const fromConfig = (path: string | undefined) =>
    path === undefined || path.startsWith('~') || isAbsolute(path)
      ? path
      : relative(config.folder, resolve(context.cwd, path)).replaceAll(sep, '/') || '.';
  const { url, password } = hasVariables(splitUrl(typed.trim())?.password ?? '')
    ? { url: typed.trim() }
    : withoutPassword(typed.trim());
  if (password) context.conceal(password);
  const { branch, live, hostKey, certificate } = options;
  const settings: Record<string, unknown> = {
    connection: url.startsWith('.') ? fromConfig(url)?.replace(/^(?!\.\.?(\/|$))/, './') : url,
    user: await askUser(url, config, context),
    ...literally({
      source: fromConfig(options.source),
      key: fromConfig(options.key),
      branch,
      live,
      hostKey,
      certificate,
    }),
  };

  const variable = variableFor(name);
  const login = { password: password ?? (context.env[variable] || undefined) };
  const target = await tryTarget(surroundings, { config, name, settings, login }, options);
  // The empty fallback lets the other routes, and a prompt, stand in while the variable is not set.
  if (login.password !== undefined) settings.password = `\${${variable}:-}`;

  const dryRun = options.dryRun === true;
  const replaced = config.file ? undefined : await findSetup(context).catch(() => undefined);
  if (!dryRun) await setSettings(file, name, settings);
  if (replaced) {
    context.warn(
      `${CONFIG_NAME} takes the place of ${replaced.tool}'s settings and rules. To carry them over, delete it and run: \`git enmuster import\``,
    );
  }
  const stored =
    !dryRun && !options.noTest && login.password !== undefined && (await offerToStore(target, login.password, context));
  const needsVariable = login.password !== undefined && !stored && !context.env[variable];
  return {
    target: name,
    url: target.connection.display,
    file,
    dryRun,
    tested: !options.noTest,
    passwordVariable: login.password === undefined ? undefined : variable,
    advice: needsVariable ? [`The password was not saved. Set ${variable}, or type it when asked.`] : [],
  };
}

async function configToChange(options: AddOptions, context: Context): Promise<{ config: Config; file: string }> {
  const named = options.config && resolve(context.cwd, options.config);
  if (named && !existsSync(named))
    return { config: configOf(parseDocument('', named), join(named, '..')), file: named };
  const config = await loadConfig({ file: options.config }, context);
  return { config, file: config.file ?? join(config.folder, CONFIG_NAME) };
}

export function checkName(name: string, config: Config): void {
  // The name is not quoted back: it may be a URL with a password.
  if (hasScheme(name) || (isAddress(name) && /[@.]/.test(name))) {
    throw new EnmusterError('usage', 'add needs a name before the URL.', {
      hint: 'For example: `git enmuster add production URL`',
    });
  }
  const problem = problemWithName(name);
  if (problem) throw new EnmusterError('usage', `Choose another name: ${problem}`);
  if (targetNames(config).includes(name)) {
    throw new EnmusterError('usage', `There is a target "${name}" already.`, {
      hint: `Edit ${config.locate([name])}, or first run: \`git enmuster remove ${name}\``,
    });
  }
}

async function offerToStore(target: Target, password: string, context: Context): Promise<boolean> {
  const user = await target.credentials.user();
  if (!user || !context.prompter || !(await hasGitHelper(target.baseFolder, context))) return false;
  if (!(await context.prompter.confirm("Keep the password in Git's credential helper?"))) return false;
  return storeWithGit(target.connection, { user, password }, target.baseFolder, context);
}
