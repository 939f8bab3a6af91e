import { EnmusterError, interrupted, isTransient, throwIfAborted } from '../../base/errors.ts';
import { Control } from './control.ts';
import { keepSparePort, sparePortCommands } from './data.ts';
import { broken, isCrowded, isGoodbye } from './refusals.ts';
import { featuresIn, folderIn, isDone, type Reply, textOf } from './replies.ts';
import { explainTls, secureControl } from './secure.ts';
import type { Server } from './server.ts';

export interface Account {
  readonly user: string;
  readonly password?: string;
}

const ANONYMOUS = /^(anonymous|ftp)$/i;
const WANTED_FACTS = ['type', 'size', 'modify', 'perm', 'unix.mode', 'unix.group', 'unix.gid'];
const PASSWORD_HINT = 'Set "user" and "password", or ENMUSTER_USER and ENMUSTER_PASSWORD.';

export async function accountFor({ target: { credentials } }: Server): Promise<Account> {
  const given = await credentials.login();
  const user = given?.user ?? (await credentials.user()) ?? 'anonymous';
  const password = given?.password ?? (ANONYMOUS.test(user) ? 'anonymous@' : undefined);
  if (/[\r\n\0]/.test(user + password)) {
    const hint = 'Look for a line end at the end of the variable or file that it comes from.';
    throw new EnmusterError('config', "The user name or password holds a line break, which FTP can't send.", { hint });
  }
  return { user, password };
}

/** Opens a connection that is logged in and ready for binary transfers. The first one also gets to know the server. */
export async function logIn(server: Server, account: Account, id: number, signal: AbortSignal): Promise<Control> {
  const wasPipelining = server.pipelining;
  const control = new Control(await server.dialer.dial(server.host, server.port, signal), server, id);
  const giveUp = () => control.fail(interrupted());
  signal.addEventListener('abort', giveUp);
  try {
    throwIfAborted(signal);
    const greeting = await greet(server, control);
    if (server.home === undefined) await firstLogin(server, control, account, greeting);
    else await laterLogin(server, control, account);
    return control;
  } catch (error) {
    control.close();
    throwIfAborted(signal);
    if (!isTransient(error)) throw error;
    if (wasPipelining && !server.pipelining) return logIn(server, account, id, signal);
    const { cause, reason } = error.details;
    throw reason === 'transient' && cause instanceof Error && 'library' in cause
      ? await explainTls(server, cause)
      : error;
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

async function greet(server: Server, control: Control): Promise<Reply> {
  const startTls = () => control.upgrade((socket) => secureControl(server, socket));
  if (server.security === 'implicit') {
    await startTls().catch((error: EnmusterError) => {
      const hint = 'ftps:// expects TLS from the first byte. For a port that starts in clear text, use ftpes://.';
      throw error.details.reason === 'unreachable' ? error.with({ hint }) : error;
    });
  }
  const greeting = await control.greeting();
  if (!isDone(greeting)) {
    const reason = isCrowded(greeting) ? 'transient' : undefined;
    throw broken(`${server.host} turned the connection away.`, { reply: textOf(greeting), reason });
  }
  if (server.security === 'explicit') {
    const reply = await control.send('AUTH TLS');
    if (reply.code !== 234) {
      throw new EnmusterError('connect', `${server.host} does not offer TLS, so the login was not sent.`, {
        reply: textOf(reply),
        hint: 'Ask your provider for FTPS or SFTP. An ftp:// URL would send the password in clear text.',
      });
    }
    await startTls();
    control.listen();
  }
  return greeting;
}

async function firstLogin(server: Server, control: Control, account: Account, greeting: Reply): Promise<void> {
  const user = `USER ${account.user}`;
  // FEAT is only there to show that the server can take a burst, before the password goes into one.
  const opening = control.sendAll(server.pipelining ? ['FEAT', user] : [user], { impatient: true });
  const replies = await opening.catch((error: EnmusterError) => {
    if (isTransient(error) && !isGoodbye(error)) server.stopPipelining();
    throw error;
  });
  const answers = await finishLogin(server, control, account, replies.at(-1) as Reply, ['FEAT', 'PWD']);
  const [features, folder] = [answers.get('FEAT') as Reply, answers.get('PWD') as Reply];
  const home = folderIn(folder);
  if (!home)
    throw new EnmusterError('connect', `${server.host} did not name the login folder.`, { reply: textOf(folder) });
  server.features = featuresIn(features);
  server.product = productOf([greeting, ...answers.values()].map(textOf).join('\n'));
  await checkOrder(server, control, home);
  await control.sendAll(factCommands(server));
  server.home = home;
}

/**
 * Servers on an event loop may take each packet for whole commands, as ftp-srv does, or answer a quick command before
 * a slow one. So one that we don't know gets a slow command, a quick one, and a third in two halves.
 */
async function checkOrder(server: Server, control: Control, home: string): Promise<void> {
  if (server.product === 'ftp-srv') server.stopPipelining();
  if (server.product || !server.pipelining) return;
  const [entered, ...folders] = await Promise.all(
    control.burst([`CWD ${home}`, 'PWD', 'PWD'], { impatient: true, holdsBack: 'WD\r\n'.length }),
  );
  if (entered?.code !== 257 && folders.every(isDone)) return;
  server.stopPipelining();
  throw broken(`${server.host} mixes up commands that overlap.`);
}

async function laterLogin(server: Server, control: Control, account: Account): Promise<void> {
  await finishLogin(server, control, account, await control.send(`USER ${account.user}`), factCommands(server));
}

/** Sends the password with the settings behind it, and returns the replies by command. */
async function finishLogin(
  server: Server,
  control: Control,
  account: Account,
  userReply: Reply,
  more: readonly string[],
): Promise<Map<string, Reply>> {
  const needsPassword = userReply.code === 331;
  if (!needsPassword && !isDone(userReply)) throw loginRefusal(server, account, userReply);
  if (needsPassword && account.password === undefined) {
    const message = `${server.host} wants a password for ${account.user}, and none is set.`;
    throw new EnmusterError('connect', message, { reason: 'login', hint: PASSWORD_HINT });
  }
  const required = ['TYPE I', ...(server.security === 'none' ? [] : ['PBSZ 0', 'PROT P'])];
  const utf8 = `OPTS UTF8 ${server.charset.name === 'utf-8' ? 'ON' : 'OFF'}`;
  const settings = [...required, utf8, ...more, ...sparePortCommands(server)];
  const login = needsPassword ? [`PASS ${account.password}`] : [];
  const { pipelining } = server;
  const sent = control.burst(pipelining ? [...login, ...settings] : login, { impatient: true });
  const verdict = needsPassword ? ((await sent.shift()) as Reply) : userReply;
  if (!isDone(verdict)) throw loginRefusal(server, account, verdict);

  const replies = await (pipelining ? Promise.all(sent) : control.sendAll(settings));
  const answers = new Map(settings.map((command, index) => [command, replies[index] as Reply]));
  keepSparePort(control, replies.at(-1));
  for (const command of required) {
    const reply = answers.get(command) as Reply;
    if (isDone(reply)) continue;
    if (pipelining && (reply.code === 530 || reply.code === 503)) {
      // The server took the command up while it was still checking the password.
      server.stopPipelining();
      throw broken(`${server.host} refused ${command} straight after the login.`, { reply: textOf(reply) });
    }
    const what = command === 'TYPE I' ? 'transfer files unchanged' : 'encrypt data connections, so nothing was sent';
    throw new EnmusterError('connect', `${server.host} will not ${what}.`, { reply: textOf(reply) });
  }
  return answers;
}

function loginRefusal({ host, security }: Server, { user, password }: Account, refused: Reply): EnmusterError {
  const text = textOf(refused);
  const reply = password && password.length > 3 && !ANONYMOUS.test(user) ? text.replaceAll(password, '***') : text;
  if (isCrowded(refused)) return broken(`${host} takes no more logins for now.`, { reply });
  const wantsTls = security === 'none' && /\b(tls|ssl|encrypt|cleartext|secure)/i.test(text);
  const usual = ANONYMOUS.test(user) ? PASSWORD_HINT : 'Check the user name and the password.';
  const hint = wantsTls ? 'The host wants TLS: use an ftpes:// URL.' : usual;
  return new EnmusterError('connect', `${host} refused the login of ${user}.`, { reason: 'login', reply, hint });
}

/** By replies that can't be configured, since hosts change the greeting. */
function productOf(replies: string): Server['product'] {
  if (/^200 Switching to Binary mode\.$/m.test(replies)) return 'vsftpd';
  if (/^200 TYPE is now 8-bit binary$/m.test(replies)) return 'pure-ftpd';
  if (/^200 Type set to: Binary\.$/m.test(replies)) return 'pyftpdlib';
  if (/^200 Switch to "binary" transfer mode\.$/m.test(replies)) return 'ftp-srv';
  return /ProFTPD|^ MFF modify;UNIX\.group;UNIX\.mode;$/m.test(replies) ? 'proftpd' : undefined;
}

/** Asks for the facts that we read, if the server has one that it doesn't give unasked. */
function factCommands({ features }: Server): string[] {
  const offered = features.get('MLST')?.split(';') ?? [];
  const wanted = offered.filter((fact) => WANTED_FACTS.includes(fact.replace('*', '').toLowerCase()));
  return wanted.every((fact) => fact.endsWith('*')) ? [] : [`OPTS MLST ${wanted.join(';').replaceAll('*', '')};`];
}
