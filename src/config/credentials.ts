import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Connection, Credentials } from '../model/target.ts';
import { capture } from './capture.ts';
import { netrcEntries } from './netrc.ts';
import type { Settings } from './settings.ts';
import type { Address } from './url.ts';

type Login = { user: string; password: string };

/** Long enough to unlock a keychain. */
const HELPER_TIMEOUT_MS = { attended: 60_000, unattended: 10_000 };
const COMMAND_TIMEOUT_MS = 120_000;

export function createCredentials(
  address: Address,
  settings: Pick<Settings, 'user' | 'password' | 'passwordCommand'>,
  folder: string,
  context: Context,
): Credentials {
  const { connection } = address;
  const { env, prompter } = context;
  const namedUser = settings.user ?? address.user ?? (env.ENMUSTER_USER || undefined);
  if (env.ENMUSTER_PASSWORD) context.conceal(env.ENMUSTER_PASSWORD);

  // `default` is for anonymous FTP: it must not replace the user that ssh would choose.
  const isSsh = connection.scheme === 'ssh' || connection.scheme === 'sftp';
  const netrc = once(async () => (await netrcEntries(connection.host, env)).filter(({ machine }) => machine || !isSsh));
  const user = async () => namedUser ?? (await netrc()).find(({ login }) => login)?.login;

  const findLogin = async (name: string | undefined): Promise<Login | undefined> => {
    const password =
      settings.password ??
      (settings.passwordCommand ? await runPasswordCommand(settings.passwordCommand, folder, context) : undefined) ??
      address.password ??
      (env.ENMUSTER_PASSWORD || undefined) ??
      (await netrc()).find((entry) => entry.password !== undefined && (entry.login ?? name) === name)?.password;
    if (password === undefined) {
      const stored = await askGit(connection, name, folder, context);
      if (stored || !prompter) return stored;
    }
    const who = name ?? (await prompter?.text(`User name for ${connection.host}`));
    if (!who) {
      throw new EnmusterError('config', `There is no user name for ${connection.display}.`, {
        hint: 'Put it in the URL (user@host), in the "user" setting, or in ENMUSTER_USER.',
      });
    }
    return {
      user: who,
      password: password ?? (await prompter?.secret(`Password for ${who} at ${connection.host}`)) ?? '',
    };
  };

  const logins = new Map<string | undefined, Promise<Login | undefined>>();
  return {
    user,
    async login(fallbackUser) {
      const name = (await user()) ?? fallbackUser;
      if (!logins.has(name)) logins.set(name, findLogin(name));
      const login = await logins.get(name);
      if (login?.password) context.conceal(login.password);
      return login;
    },
  };
}

function once<T>(work: () => Promise<T>): () => Promise<T> {
  let result: Promise<T> | undefined;
  return () => (result ??= work());
}

async function runPasswordCommand(command: string, cwd: string, { env, signal, prompter }: Context): Promise<string> {
  const result = await capture(command, { cwd, env, signal, timeoutMs: prompter ? undefined : COMMAND_TIMEOUT_MS });
  const password = result.stdout.split(/\r?\n/, 1)[0];
  if (result.status === 0 && password) return password;
  const ending = result.status === undefined ? 'did not finish' : `exited with ${result.status}`;
  throw new EnmusterError('config', `"passwordCommand" ${result.status === 0 ? 'printed no password' : ending}.`, {
    reply: (password ? result.stderr.replaceAll(password, '***') : result.stderr).trim().slice(-2000) || undefined,
    hint: 'Run it by hand: its first line of output must be the password.',
  });
}

const GIT_PROTOCOLS: Partial<Record<Connection['scheme'], string>> = { ftpes: 'ftp', dav: 'http', davs: 'https' };

/** Only what a helper has stored: every way that Git or a helper could ask a person is turned off. */
async function askGit(
  connection: Connection,
  user: string | undefined,
  cwd: string,
  context: Context,
): Promise<Login | undefined> {
  const { scheme, host, port } = connection;
  const { signal, prompter } = context;
  const env = { ...context.env, GIT_TERMINAL_PROMPT: '0', GIT_ASKPASS: '', SSH_ASKPASS: '', GCM_INTERACTIVE: 'never' };
  const server = (host.includes(':') ? `[${host}]` : host) + (port ? `:${port}` : '');
  if (user && /\p{Cc}/u.test(user)) return undefined;
  for (const protocol of new Set([scheme, GIT_PROTOCOLS[scheme] ?? scheme])) {
    const { status, stdout, timedOut } = await capture(
      ['git', '-c', 'credential.interactive=false', 'credential', 'fill'],
      {
        cwd,
        env,
        signal,
        stdin: `protocol=${protocol}\nhost=${server}\n${user ? `username=${user}\n` : ''}\n`,
        timeoutMs: HELPER_TIMEOUT_MS[prompter ? 'attended' : 'unattended'],
      },
    );
    if (timedOut) {
      context.warn("Git's credential helper gave no answer in time, and was passed over.");
      return undefined;
    }
    const field = (name: string) => new RegExp(`^${name}=([^\\r\\n]*)`, 'm').exec(stdout)?.[1];
    const [name, password] = [field('username'), field('password')];
    if (status === 0 && name && password && name === (user ?? name)) return { user: name, password };
  }
  return undefined;
}
