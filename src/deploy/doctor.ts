import { asEnmusterError, type EnmusterError } from '../base/errors.ts';
import type { Scheme } from '../model/target.ts';
import { hasDeployed, wasInterrupted } from '../plan/history.ts';
import { applyAll, writeFiles } from '../remote/batches.ts';
import { newSecret } from '../remote/owner.ts';
import { connect } from '../transport/connect.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { withSession } from './flow/open-session.ts';
import type { Job } from './options.ts';
import type { Check } from './results.ts';
import { requireScriptSupport } from './steps/scripts.ts';
import { describeLock } from './transaction/locking.ts';
import type { Session } from './transaction/session.ts';

type Finding = Omit<Check, 'name'>;

const ok = (message: string): Finding => ({ status: 'ok', message });
const warning = (message: string, cure: string): Finding => ({ status: 'warning', message, cure });
const skipped = (message: string, cure?: string): Finding => ({ status: 'skipped', message, cure });

const ON_THE_HOST: Record<string, (session: Session) => Promise<Finding>> = {
  encryption,
  write: writeRights,
  lock: lockAndState,
  privacy,
  route: fasterRoute,
};

export function testLogin(job: Job): Promise<void> {
  return withSession(job, { dryRun: true }, ({ transport }) => transport.prepareRoot(false));
}

/** Checks a target, a line for each thing. Unless `dryRun`, it writes one small file on the host and removes it. */
export async function diagnose(job: Job, options: { dryRun?: boolean } = {}): Promise<Check[]> {
  const checks = [await check('source', () => readSource(job))];
  try {
    await withSession(job, options, async (session) => {
      checks.push(
        await check('login', async () => {
          await session.transport.prepareRoot(false);
          requireScriptSupport(session);
          return ok(`Connected to ${job.target.connection.display}.`);
        }),
      );
      for (const [name, examine] of Object.entries(ON_THE_HOST)) checks.push(await check(name, () => examine(session)));
    });
  } catch (error) {
    checks.push({ name: 'login', ...failed(error) });
    checks.push(...Object.keys(ON_THE_HOST).map((name) => ({ name, ...skipped('Needs a login.') })));
  }
  return checks;
}

async function check(name: string, examine: () => Promise<Finding>): Promise<Check> {
  return { name, ...(await examine().catch(failed)) };
}

function failed(thrown: unknown): Finding {
  const error = asEnmusterError(thrown);
  if (error.kind === 'interrupted') throw error;
  return {
    status: 'failed',
    message: [error.message, error.details.reply].filter(Boolean).join(' '),
    cure: error.details.hint,
  };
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

async function writeRights({ transport, dryRun }: Session): Promise<Finding> {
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

async function lockAndState({ site }: Session): Promise<Finding> {
  const state = await site.read({ uncached: true });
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
  return ok(hasDeployed(state) ? 'Free, and the state is sound.' : 'Free. Nothing is deployed yet.');
}

/** The private folder is safe as long as no listing gives its name away. */
async function privacy(session: Session): Promise<Finding> {
  const { target, site, transport } = session;
  if (/^(\.\.)?\//.test(target.stateDir))
    return ok(`Private files are in ${target.stateDir}, outside the site's folder.`);
  if (!site.privateFolder.name) return skipped('There are no private files yet.');
  const address = siteAddress(session);
  if (!address) {
    const [guard] = await transport.stat([`${site.privateFolder.store}/index.html`]);
    if (!guard)
      return warning(
        `${site.privateFolder.store} has no index.html to hide its listing.`,
        'Put an empty index.html there.',
      );
    return skipped(
      "Private files have a secret name, but the site's address is not known here.",
      'Set "healthCheck" to have this tried from the web.',
    );
  }
  const { visit } = await import('./steps/web.ts');
  // The site's root is somewhere above that address.
  const { pathname } = new URL(address);
  const roots = [...pathname.matchAll(/\//g)].map(({ index }) => pathname.slice(0, index + 1));
  const store = site.privateFolder.store.split('/').map(encodeURIComponent).join('/');
  for (const root of roots) {
    const { body } = await visit(session, new URL(`${root}${store}/`, address).href);
    if (!body.includes(site.privateFolder.name.slice(0, 16))) continue;
    const cure = 'Turn off folder listings on the web server, or set "stateDir" to a folder outside the web root.';
    return { status: 'failed', message: `A visitor can list ${root}${store}/, and so fetch state and backups.`, cure };
  }
  return ok("Visitors can't find state, staged files or backups.");
}

function siteAddress({ target }: Session): string | undefined {
  const receiver = target.receiver.connection ?? target.connection;
  return target.steps.healthCheck?.url ?? (receiver.scheme.startsWith('http') ? receiver.display : undefined);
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
