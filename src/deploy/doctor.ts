import { asEnmusterError, type EnmusterError } from '../base/errors.ts';
import type { Scheme, Target } from '../model/target.ts';
import { hasDeployed, wasInterrupted } from '../plan/history.ts';
import { applyAll, writeFiles } from '../remote/batches.ts';
import { newSecret } from '../remote/owner.ts';
import { connect } from '../transport/connect.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { type Finding, failed, ok, skipped, warning } from './checks/finding.ts';
import { loginBesideReceiver, receiverLimits } from './checks/receiver.ts';
import { secretsHidden } from './checks/secrets.ts';
import { codeCache, newFileServed, privateFolderHidden } from './checks/visitor.ts';
import { withLostBackups } from './flow/backups.ts';
import { withSession } from './flow/open-session.ts';
import { readOwnState } from './identity/own-state.ts';
import { layoutFor } from './layouts/index.ts';
import type { Job } from './options.ts';
import { NotThisFolder } from './receiver/same-folder.ts';
import type { Check } from './results.ts';
import { requireScriptSupport } from './steps/scripts.ts';
import { describeLock } from './transaction/locking.ts';
import type { Session } from './transaction/session.ts';

type Examine = (session: Session) => Promise<Finding | undefined>;

const ON_THE_HOST: Record<string, Examine> = {
  encryption,
  write: writeRights,
  lock: lockAndState,
  privacy: privateFolderHidden,
  route: fasterRoute,
};

/** These have a line only where they apply. */
const ON_THE_WEB: Record<string, Examine> = {
  receiver: async (session) => (hasReceiver(session.target) ? receiverLimits(session) : undefined),
  secrets: secretsHidden,
  visitor: newFileServed,
  opcache: codeCache,
};

export function testLogin(job: Job): Promise<void> {
  return withSession(job, { dryRun: true }, ({ transport }) => transport.prepareRoot(false));
}

/** Checks a target, a line for each thing. Unless `dryRun`, it writes small files on the host and removes them. */
export async function diagnose(job: Job, options: { dryRun?: boolean } = {}): Promise<Check[]> {
  const checks: Check[] = [{ name: 'source', ...(await readSource(job).catch(failed)) }];
  try {
    await withSession(job, options, async (session) => {
      for (const [name, examine] of Object.entries({ login, ...ON_THE_HOST, ...ON_THE_WEB })) {
        const finding = await examine(session).catch((error) => {
          // Every other check would be of another site.
          if (name === 'login' && error instanceof NotThisFolder) throw error;
          return failed(error);
        });
        if (finding) checks.push({ name, ...finding });
      }
    });
  } catch (error) {
    checks.push({ name: 'login', ...failed(error) });
    checks.push(...Object.keys(ON_THE_HOST).map((name) => ({ name, ...skipped('Needs a login.') })));
  }
  return checks;
}

function hasReceiver({ connection, receiver }: Target): boolean {
  return receiver.connection !== undefined || connection.scheme.startsWith('http');
}

async function login(session: Session): Promise<Finding> {
  const { target, transport } = session;
  await transport.prepareRoot(false);
  layoutFor(target).requireSupport?.(session);
  requireScriptSupport(session);
  const problem = transport.capabilities.protocol === 'receiver' ? await loginBesideReceiver(session) : undefined;
  return problem ?? ok(`Connected to ${target.connection.display}.`);
}

async function readSource({ target, context }: Job): Promise<Finding> {
  const { openSource } = await import('../source/open.ts');
  const source = await openSource(target.source, { readOnly: true }, context);
  try {
    const { commit, entries } = await source.snapshot();
    const origin = commit ? `commit ${commit.id.slice(0, 7)}` : target.source.path;
    if (entries.size === 0)
      return warning(`Nothing to deploy in ${origin}.`, 'Check "source" and "exclude", and commit the files.');
    return ok(`${entries.size} ${entries.size === 1 ? 'file' : 'files'} in ${origin}.`);
  } finally {
    await source.close();
  }
}

/** What the same host, port and login offer under another scheme. */
async function tryScheme({ target, context }: Session, scheme: Scheme): Promise<Transport | EnmusterError> {
  const quiet = { ...context, prompter: undefined, warn: context.detail };
  try {
    const transport = await connect({ ...target, connection: { ...target.connection, scheme } }, quiet);
    await transport.close();
    return transport;
  } catch (error) {
    return asEnmusterError(error);
  }
}

async function encryption(session: Session): Promise<Finding> {
  const { connection, tls, ssh } = session.target;
  const { scheme } = connection;
  if (scheme === 'file') return ok('A local folder needs none.');
  if (scheme === 'http') return ok("The receiver's own protocol encrypts names and contents.");
  if (scheme === 'dav')
    return warning('Files, and a Basic password, travel in clear text.', 'Use davs:// if the host offers it.');
  if (scheme !== 'ftp') {
    if (!tls.insecure && !ssh.insecure) return ok('Encrypted, and the host is verified.');
    return warning(
      'Encrypted, but the host is not verified.',
      'Replace "insecure" with "certificate", "ca" or "hostKey".',
    );
  }
  const secured = await tryScheme(session, 'ftpes');
  const message = 'The password and files travel in clear text';
  if (!(secured instanceof Error))
    return warning(`${message}, though the host offers TLS.`, 'Change ftp:// to ftpes://.');
  const { pin } = secured.details;
  if (!pin) return warning(`${message}, and the host offers no TLS.`, 'Ask the host for FTPS or SFTP.');
  return warning(
    `${message}. The host offers TLS, with a certificate that is not trusted here.`,
    `Change ftp:// to ftpes://, and if the certificate is the host's, set "${pin.setting}": "${pin.value}".`,
  );
}

async function writeRights({ root: transport, dryRun }: Session): Promise<Finding> {
  if (dryRun) return skipped('A dry run writes nothing.');
  if (!(await transport.stat(['']))[0]) {
    return warning("The site's folder does not exist yet.", 'Check its path. The first push creates it.');
  }
  const folder = `enmuster-check-${newSecret()}`;
  const [first, second] = [`${folder}/a`, `${folder}/b`];
  await applyAll(transport, [[{ op: 'mkdir', path: folder }]]);
  try {
    await writeFiles(transport, [[first, Buffer.from('check')]]);
    await applyAll(transport, [[{ op: 'rename', from: first, to: second }]]);
  } finally {
    await applyAll(transport, [
      [first, second].map((path): Step => ({ op: 'remove', path })),
      [{ op: 'rmdir', path: folder }],
    ]);
  }
  return ok('Can write, rename and delete.');
}

async function lockAndState(session: Session): Promise<Finding> {
  const { site } = session;
  const state = await readOwnState(session, { uncached: true });
  const { rival } = site.privateFolder;
  if (rival) {
    const { who, pid, since } = describeLock(rival);
    return warning(
      `Locked by ${who} (process ${pid}) since ${since}.`,
      'If no deploy is running, run `git enmuster unlock`.',
    );
  }
  if (state && wasInterrupted(state))
    return warning('Free, but the last deploy was cut short.', 'Push again, or roll back.');
  if (state && (await withLostBackups(session, state)) !== state) {
    return warning(
      'Free, but backups were removed on the host, so those deploys cannot be rolled back.',
      'The next push keeps backups again. Lower "backups" to save space.',
    );
  }
  return ok(hasDeployed(state) ? 'Free, and the state is sound.' : 'Free. Nothing is deployed yet.');
}

async function fasterRoute(session: Session): Promise<Finding> {
  const { target, transport } = session;
  const { protocol } = transport.capabilities;
  if (protocol === 'file' || protocol === 'shell' || protocol === 'receiver') return ok('There is no faster route.');
  const install = `git enmuster server install ${target.name} --url SITE_URL`;
  if (target.receiver.connection)
    return warning("The receiver can't be reached.", `Check "receiver", or run \`${install}\`.`);
  const shell = target.connection.scheme === 'sftp' ? await tryScheme(session, 'ssh') : undefined;
  if (shell && !(shell instanceof Error) && shell.capabilities.protocol === 'shell') {
    return warning('This login has a shell, which is faster than SFTP.', 'Change sftp:// to ssh://.');
  }
  return { ...ok('If the host runs PHP, the receiver is faster.'), cure: `Run \`${install}\`.` };
}
