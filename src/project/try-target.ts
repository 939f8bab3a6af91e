import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { literally } from '../compat/translation.ts';
import { type Config, selectTargets } from '../config/index.ts';
import { splitUrl } from '../config/url.ts';
import { testLogin } from '../deploy/doctor.ts';
import type { Job } from '../deploy/options.ts';
import type { Target } from '../model/target.ts';

/** A job that has no target yet. */
export type Surroundings = Pick<Job, 'context' | 'emit'>;

/** A target that is not in the config yet. Trying it adds to `settings` and `login`. */
export interface Draft {
  readonly config: Config;
  readonly name: string;
  /** As they would be written. */
  readonly settings: Record<string, unknown>;
  readonly login: { password?: string };
}

export interface TrialOptions {
  /** Trust a host key or certificate that can't be verified. */
  readonly yes?: boolean;
  readonly noTest?: boolean;
}

/** A slip of the finger must not cost all the other answers. Only a password that was typed is asked for again. */
const PASSWORD_TRIES = 3;

/** SSH has a default of its own, and the receiver needs no user. */
export async function askUser(url: string, config: Config, { prompter, env }: Context): Promise<string | undefined> {
  const parts = splitUrl(url);
  if (!parts || parts.user || !/^(ftp|dav)/i.test(parts.scheme) || config.shared.user || env.ENMUSTER_USER)
    return undefined;
  return literally((await prompter?.text('User name'))?.trim() ?? '') || undefined;
}

export async function targetOf({ config, name, settings, login }: Draft, context: Context): Promise<Target> {
  const targets = new Map(config.targets).set(name, { ...settings, ...literally(login) });
  const locate: Config['locate'] = (path) => (path[0] === name ? 'On the command line' : config.locate(path));
  return (await selectTargets({ ...config, targets, locate }, [name], {}, context))[0]?.targets[0] as Target;
}

/** Logs in, adding to `settings` what the user agrees to trust, and to `login` the password that was typed. */
export async function tryTarget({ context, emit }: Surroundings, draft: Draft, options: TrialOptions): Promise<Target> {
  const { name, settings, login } = draft;
  const { prompter } = context;
  const typed = new Set<string>();
  let refusal = '';
  for (let tries = 1; ; ) {
    const secret = async (question: string) => {
      const answer = (await prompter?.secret(question + refusal)) ?? '';
      typed.add(answer);
      return answer;
    };
    const listening = { ...context, prompter: prompter && { ...prompter, secret } };
    const found = await targetOf(draft, listening);
    if (options.noTest) return found;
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
        refusal = `\n${error.message}`;
        login.password = undefined;
        continue;
      }
      if (reason === 'unreachable' && isSiteAddress(found)) {
        const hint =
          'If this is the address that visitors use, it goes in --site-url. The URL is that of your login, such as ' +
          `ftp://USER@${found.connection.host}/public_html or sftp://…; for WebDAV, write davs://.`;
        throw error.with({ target: name, hint });
      }
      if (!pin || settings[pin.setting] !== undefined) throw error.with({ target: name });
      await confirmPin(error.with({ target: name }), pin, context, options);
      settings[pin.setting] = pin.value;
    }
  }
}

/** An http(s) URL stands for a receiver, which is a PHP file. */
function isSiteAddress({ connection: { scheme, path } }: Target): boolean {
  return scheme.startsWith('http') && !path.includes('.php');
}

async function confirmPin(
  error: EnmusterError,
  pin: { setting: string; value: string },
  context: Context,
  { yes }: TrialOptions,
): Promise<void> {
  const [what, flag] = pin.setting === 'hostKey' ? ['host key', '--host-key'] : ['certificate', '--certificate'];
  if (!yes && !context.prompter) {
    throw error.with({ hint: `If this is your host's ${what}, run the command again with ${flag} ${pin.value}` });
  }
  const [problem = '', ...facts] = error.message.split('\n');
  if (!error.message.includes(pin.value)) facts.push(`Fingerprint: ${pin.value}`);
  if (yes) return context.warn([problem, ...facts].join(' '));
  context.warn(problem);
  if (await context.prompter?.confirm([`Trust this ${what} from now on?`, ...facts].join('\n'))) return;
  throw new EnmusterError('confirmation', `The ${what} was not trusted, so the target was not added.`, {
    target: error.details.target,
  });
}
