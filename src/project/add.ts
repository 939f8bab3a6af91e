import { existsSync } from 'node:fs';
import { isAbsolute, join, relative, resolve, sep } from 'node:path';
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { findSetup } from '../compat/setups.ts';
import { literally, TOOLS } from '../compat/translation.ts';
import { configOf, problemWithName } from '../config/config.ts';
import { type JsonObject, parseDocument } from '../config/document.ts';
import { setSettings } from '../config/edit.ts';
import { CONFIG_NAME, type Config, loadConfig, targetNames } from '../config/index.ts';
import { maskedSettings, variableFor, withoutPassword } from '../config/secrets.ts';
import { hasScheme, isAddress, splitUrl } from '../config/url.ts';
import { hasVariables } from '../config/variables.ts';
import type { Target } from '../model/target.ts';
import { catchupStep, type FirstStep, passwordStep, receiverStep } from './first-steps.ts';
import { type Answer, Offers, oneLine } from './offers.ts';
import { applySettings, exportIgnoreOffer, findRecipe, recipeOffer, type SettingsOffer } from './propose-settings.ts';
import { findBestUrl } from './route.ts';
import { askSiteUrl, readSiteUrl } from './site-url.ts';
import { askUser, type Draft, type Surroundings, type TrialOptions, targetOf } from './try-target.ts';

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
  readonly siteUrl?: string;
  readonly noReceiver?: boolean;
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
  /** As they were first written. */
  readonly settings: JsonObject;
  readonly done: readonly FirstStep['name'][];
  /** What the person should know or do next, a sentence or two each. Every face shows them. */
  readonly advice: readonly string[];
}

/** Adds a target to the config, once its login works. It asks only through the context's `Prompter`. */
export async function addTarget(surroundings: Surroundings, name: string, options: AddOptions): Promise<AddResult> {
  const { context } = surroundings;
  const { dryRun = false, noTest, yes } = options;
  const { config, file } = await configToChange(options, context);
  const draft = await draftOf(name, config, options, context);
  const { settings, login } = draft;
  // A script that gives only --yes must get the target that it asked for.
  const answer = context.prompter ? (yes ? 'all' : 'ask') : yes && options.siteUrl ? 'all' : 'none';
  const offers = new Offers(surroundings, answer);
  const { advice } = offers;

  const recipe = await findRecipe(await targetOf(draft, context));
  const isAboveSite = !noTest && (await findBestUrl(surroundings, draft, recipe, offers, options));
  if (answer === 'ask' && !config.shared.siteUrl) settings.siteUrl ??= await askSiteUrl(context);

  const target = await targetOf(draft, context);
  const proposals = [
    recipe && (await recipeOffer(recipe, draft, context)),
    recipe?.settings.source ? undefined : await exportIgnoreOffer(target, context),
  ];
  const steps = noTest ? [] : await firstSteps(target, draft, answer, { ...options, isAboveSite }, context);
  const taken = await offers.choose<SettingsOffer | FirstStep>([...proposals, ...steps]);
  for (const offer of taken) if ('settings' in offer) applySettings(draft, offer);
  if (recipe?.caution) advice.push(recipe.caution);

  const variable = variableFor(name);
  // The empty fallback lets the other routes, and a prompt, stand in while the variable is not set.
  if (login.password !== undefined) settings.password = `\${${variable}:-}`;
  const replaced = config.file ? undefined : await findSetup(context).catch(() => undefined);
  if (!dryRun) await setSettings(file, name, settings);
  if (replaced) {
    context.warn(
      `${CONFIG_NAME} takes the place of ${TOOLS[replaced.tool].title}'s settings and rules. To carry them over, delete it and run: \`git enmuster import\``,
    );
  }

  const chosen = dryRun ? [] : taken.filter((offer) => 'run' in offer);
  const done = await takeSteps(surroundings, chosen, file, draft, options);
  if (login.password !== undefined && !done.has('password') && !context.env[variable]) {
    advice.push(`The password was not saved. Set ${variable}, or type it when asked.`);
  }
  return {
    target: name,
    url: target.connection.display,
    file,
    dryRun,
    tested: !noTest,
    passwordVariable: login.password === undefined ? undefined : variable,
    settings: maskedSettings(settings),
    done: [...done.keys()],
    advice: [...done.values(), ...advice],
  };
}

/** The target as it was asked for. */
async function draftOf(name: string, config: Config, options: AddOptions, context: Context): Promise<Draft> {
  checkName(name, config);
  const siteUrl = options.siteUrl === undefined ? undefined : readSiteUrl(options.siteUrl, context);
  const typed =
    options.url ?? (await context.prompter?.text('URL to deploy to, such as sftp://user@example.com/public_html'));
  if (!typed?.trim()) {
    throw new EnmusterError('missing-argument', 'add needs a URL.', {
      hint: `For example: \`git enmuster add ${name} sftp://user@example.com/path\``,
    });
  }

  refuseBareHost(typed.trim(), context);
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
      forwardOnly: (live ?? config.shared.live) === true && config.shared.forwardOnly === undefined ? true : undefined,
      hostKey,
      certificate,
    }),
    siteUrl,
  };
  return { config, name, settings, login: { password: password ?? (context.env[variableFor(name)] || undefined) } };
}

/** Hosts hand out a bare name, and scp has its own spelling. Nothing with a password in it is matched, or quoted. */
function refuseBareHost(typed: string, { cwd }: Context): void {
  const [, login, host = '', port = '', colon, path = ''] =
    /^((?:[\w.+-]+@)?([\w-]+(?:\.[\w-]+)+))(:\d+(?=\/|$))?(:)?([^@]*)$/.exec(typed) ?? [];
  if (!login || existsSync(resolve(cwd, host))) return;
  const rest = login + port + (colon ? `/${path}` : path);
  throw new EnmusterError('config', `${host} needs a protocol in front.`, {
    hint: colon
      ? `Write ssh://${rest}`
      : `Write sftp://${rest} if your host offers SFTP or SSH, and else ftp://${rest}. A local folder starts with ./`,
  });
}

async function firstSteps(
  target: Target,
  { login: { password } }: Draft,
  answer: Answer,
  { dryRun, noReceiver, isAboveSite }: AddOptions & { isAboveSite: boolean },
  context: Context,
): Promise<(FirstStep | undefined)[]> {
  // The catchup looks first, as trying PHP may make the folder.
  const adopt = isAboveSite ? undefined : await catchupStep(target, context);
  return [
    password !== undefined && answer === 'ask' && !dryRun ? await passwordStep(target, password, context) : undefined,
    noReceiver ? undefined : await receiverStep(target, answer !== 'none' && !dryRun, context),
    adopt,
  ];
}

/** The target works without them, so a failure is a warning. Resolves to what each one that worked has done. */
async function takeSteps(
  surroundings: Surroundings,
  steps: readonly FirstStep[],
  file: string,
  draft: Draft,
  { live, yes }: AddOptions,
): Promise<Map<FirstStep['name'], string>> {
  const { context } = surroundings;
  const done = new Map<FirstStep['name'], string>();
  for (const step of steps) {
    // Read anew, so that the catchup goes through the receiver.
    const config = await loadConfig({ file }, context);
    const target = await targetOf({ ...draft, config, settings: { ...config.targets.get(draft.name) } }, context);
    try {
      done.set(step.name, await step.run({ ...surroundings, target }, { live, yes }));
    } catch (error) {
      if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
      const { reply, hint } = error.details;
      context.warn(
        oneLine(`The target is added, but this failed: ${step.action}.`, error.message, reply, hint, step.byHand),
      );
    }
  }
  return done;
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
