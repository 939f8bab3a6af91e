import type { Context } from '../base/context.ts';
import { Git } from '../base/git.ts';
import type { Connection } from '../model/target.ts';
import { capture } from './capture.ts';

export type Login = { user: string; password: string };

/** Long enough to unlock a keychain. */
const HELPER_TIMEOUT_MS = { attended: 60_000, unattended: 10_000 };

const GIT_PROTOCOLS: Partial<Record<Connection['scheme'], string>> = { ftpes: 'ftp', dav: 'http', davs: 'https' };

/** Whether Git has a credential helper that could keep a password. */
export async function hasGitHelper(cwd: string, { env, signal }: Context): Promise<boolean> {
  return Boolean(await new Git(cwd, env, signal).ask(['config', '--get', 'credential.helper']));
}

export async function storeWithGit(
  connection: Connection,
  login: Login,
  cwd: string,
  { env, signal }: Context,
): Promise<boolean> {
  if (/\p{Cc}/u.test(login.user + login.password)) return false;
  const stdin = `${describe(connection, connection.scheme, login.user)}password=${login.password}\n\n`;
  return (await capture(['git', 'credential', 'approve'], { cwd, env, signal, stdin })).status === 0;
}

function describe({ host, port }: Connection, protocol: string, user: string | undefined): string {
  const server = (host.includes(':') ? `[${host}]` : host) + (port ? `:${port}` : '');
  return `protocol=${protocol}\nhost=${server}\n${user ? `username=${user}\n` : ''}`;
}

/** Only what a helper has stored: every way that Git or a helper could ask a person is turned off. */
export async function askGit(
  connection: Connection,
  user: string | undefined,
  cwd: string,
  context: Context,
): Promise<Login | undefined> {
  const { scheme } = connection;
  const { signal, prompter } = context;
  const env = { ...context.env, GIT_TERMINAL_PROMPT: '0', GIT_ASKPASS: '', SSH_ASKPASS: '', GCM_INTERACTIVE: 'never' };
  if (user && /\p{Cc}/u.test(user)) return undefined;
  for (const protocol of new Set([scheme, GIT_PROTOCOLS[scheme] ?? scheme])) {
    const { status, stdout, timedOut } = await capture(
      ['git', '-c', 'credential.interactive=false', 'credential', 'fill'],
      {
        cwd,
        env,
        signal,
        stdin: `${describe(connection, protocol, user)}\n`,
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
