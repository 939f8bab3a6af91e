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
import { CONFIG_NAME, type Config, loadConfig, selectTargets, targetNames } from '../config/index.ts';
import { variableFor, withoutPassword } from '../config/secrets.ts';
import { hasScheme, isAddress, splitUrl } from '../config/url.ts';
import { hasVariables } from '../config/variables.ts';
import { testLogin } from '../deploy/doctor.ts';
import type { Target } from '../model/target.ts';
import type { Call, Values } from './command.ts';
import type { ADD_OPTIONS } from './commands/add.ts';
import { headline } from './output/results.ts';

type AddCall = Call<Values<typeof ADD_OPTIONS>>;
type Settings = Record<string, unknown>;

/** A slip of the finger must not cost all the other answers. Only a password that was typed is asked for again. */
const PASSWORD_TRIES = 3;

export async function addTarget(call: AddCall): Promise<void> {
  const { context, options } = call;
  const [name = '', given] = call.args;
  const { config, file } = await configToChange(call);
  checkName(name, config);
  const typed = given ?? (await context.prompter?.text('URL of the site, such as sftp://user@example.com/public_html'));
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
  const settings: Settings = {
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
  const target = await tryTarget(call, config, name, settings, login);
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
  const { display } = target.connection;
  call.report(
    {
      target: name,
      url: display,
      file,
      dryRun,
      tested: !options.noTest,
      passwordVariable: login.password === undefined ? undefined : variable,
    },
    [
      headline(name, `${dryRun ? 'would add' : 'added'} ${display} to ${relative(context.cwd, file)}`),
      ...(needsVariable ? call.fold(`The password was not saved. Set ${variable}, or type it when asked.`) : []),
      ...(dryRun ? [] : [`To deploy: git enmuster push ${name}`]),
    ],
  );
}

async function configToChange({ options, context }: AddCall): Promise<{ config: Config; file: string }> {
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

/** SSH has a default of its own, and the receiver needs no user. */
export async function askUser(url: string, config: Config, { prompter, env }: Context): Promise<string | undefined> {
  const parts = splitUrl(url);
  if (!parts || parts.user || !/^(ftp|dav)/i.test(parts.scheme) || config.shared.user || env.ENMUSTER_USER)
    return undefined;
  return literally((await prompter?.text('User name'))?.trim() ?? '') || undefined;
}

/** Logs in, adding to `settings` what the user agrees to trust, and to `login` the password that was typed. */
export async function tryTarget(
  call: AddCall,
  config: Config,
  name: string,
  settings: Settings,
  login: { password?: string },
): Promise<Target> {
  const { context, emit } = call.watch(name);
  const { prompter } = context;
  const typed = new Set<string>();
  for (let tries = 1; ; ) {
    const secret = async (question: string) => {
      const answer = (await prompter?.secret(question)) ?? '';
      typed.add(answer);
      return answer;
    };
    const listening = { ...context, prompter: prompter && { ...prompter, secret } };
    const own = { ...settings, ...literally(login) };
    const trial = { ...config, targets: new Map(config.targets).set(name, own) };
    const locate: Config['locate'] = (path) => (path[0] === name ? 'On the command line' : config.locate(path));
    const found = (await selectTargets({ ...trial, locate }, [name], {}, listening))[0]?.targets[0] as Target;
    if (call.options.noTest) return found;
    const credentials: Target['credentials'] = {
      ...found.credentials,
      async login(fallbackUser) {
        const answer = await found.credentials.login(fallbackUser);
        if (answer && typed.has(answer.password)) login.password = answer.password;
        return answer;
      },
    };
    try {
      await testLogin({ target: { ...found, credentials }, context, emit });
      return found;
    } catch (error) {
      if (!(error instanceof EnmusterError)) throw error;
      const { pin, reason } = error.details;
      if (reason === 'login' && login.password !== undefined && typed.has(login.password) && tries++ < PASSWORD_TRIES) {
        context.warn(error.message);
        login.password = undefined;
        continue;
      }
      if (!pin || settings[pin.setting] !== undefined) throw error.with({ target: name });
      await confirmPin(call, error.with({ target: name }), pin, context);
      settings[pin.setting] = pin.value;
    }
  }
}

async function confirmPin(
  call: AddCall,
  error: EnmusterError,
  pin: { setting: string; value: string },
  context: Context,
): Promise<void> {
  const [what, flag] = pin.setting === 'hostKey' ? ['host key', '--host-key'] : ['certificate', '--certificate'];
  if (!call.options.yes && !context.prompter) {
    throw error.with({ hint: `If this is your host's ${what}, run the command again with ${flag} ${pin.value}` });
  }
  const [problem = '', ...facts] = error.message.split('\n');
  if (!error.message.includes(pin.value)) facts.push(`Fingerprint: ${pin.value}`);
  context.warn(call.options.quiet ? [problem, ...facts].join(' ') : problem);
  for (const fact of call.fold(facts.join('\n'), 2)) call.note(`  ${fact}`);
  if (call.options.yes || (await context.prompter?.confirm(`Trust this ${what} from now on?`))) return;
  throw new EnmusterError('confirmation', `The ${what} was not trusted, so the target was not added.`, {
    target: error.details.target,
  });
}

async function offerToStore(target: Target, password: string, context: Context): Promise<boolean> {
  const user = await target.credentials.user();
  if (!user || !context.prompter || !(await hasGitHelper(target.baseFolder, context))) return false;
  if (!(await context.prompter.confirm("Keep the password in Git's credential helper?"))) return false;
  return storeWithGit(target.connection, { user, password }, target.baseFolder, context);
}
