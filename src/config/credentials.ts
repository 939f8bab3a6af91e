import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import type { Credentials } from '../model/target.ts';
import { capture } from './capture.ts';
import { askGit, type Login } from './git-credentials.ts';
import { netrcEntries } from './netrc.ts';
import type { Settings } from './settings.ts';
import type { Address } from './url.ts';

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
  const run = () => capture(command, { cwd, env, signal, timeoutMs: prompter ? undefined : COMMAND_TIMEOUT_MS });
  const result = await (prompter?.standAside?.(run) ?? run());
  const password = result.stdout.split(/\r?\n/, 1)[0];
  if (result.status === 0 && password) return password;
  const ending = result.status === undefined ? 'did not finish' : `exited with ${result.status}`;
  throw new EnmusterError('config', `"passwordCommand" ${result.status === 0 ? 'printed no password' : ending}.`, {
    reply: (password ? result.stderr.replaceAll(password, '***') : result.stderr).trim().slice(-2000) || undefined,
    hint: 'Run it by hand: its first line of output must be the password.',
  });
}
