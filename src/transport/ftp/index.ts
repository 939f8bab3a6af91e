import { EnmusterError } from '../../base/errors.ts';
import { checkOutside } from '../outside.ts';
import { prepareRoot } from '../root.ts';
import type {
  Capabilities,
  Download,
  ListedEntry,
  OpenTransport,
  Outcome,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
  Uploaded,
} from '../transport.ts';
import { hasGroups } from './attributes.ts';
import { Client } from './client.ts';
import { download, upload } from './files.ts';
import { readFolders } from './folders.ts';
import { accountFor, logIn } from './login.ts';
import { orThrow, stat } from './lookup.ts';
import { Pool } from './pool.ts';
import { alteredName, Probes } from './probes.ts';
import { Renamer } from './renames.ts';
import { Server } from './server.ts';
import { Switch } from './steps.ts';

export const open: OpenTransport = async (target, context) => {
  const server = new Server(target, context);
  if (target.ftp.active && !server.dialer.direct) {
    throw new EnmusterError('config', '"ftp.active" does not work through a proxy or a tunnel.', {
      hint: 'The host would have to call back. Remove "ftp.active".',
    });
  }
  const account = await accountFor(server);
  let opened = 0;
  const pool = new Pool(
    target.network.connections,
    (signal) => logIn(server, account, ++opened, signal),
    (limit, cause) =>
      context.detail(`Going on with ${limit} FTP connection(s): ${cause.details.reply ?? cause.message}`),
  );
  try {
    await pool.use({ signal: context.signal }, async () => {});
    const home = server.home as string;
    await checkOutside(target, async () => home);
    return new FtpTransport(new Client(server, pool, home));
  } catch (error) {
    pool.close();
    server.dialer.close();
    throw error;
  }
};

/** FTP and FTPS. It has no `hash`: HASH and XSHA digest the bare bytes, and a content id has a header before them. */
class FtpTransport implements Transport {
  readonly capabilities: Capabilities;
  private readonly renamer: Renamer;
  private readonly probes: Probes;

  constructor(private readonly client: Client) {
    this.capabilities = {
      protocol: 'ftp',
      links: false,
      resume: true,
      removeTree: false,
      groups: hasGroups(client.server),
    };
    this.renamer = new Renamer(client);
    this.probes = new Probes(client);
  }

  refusesName(path: string): string | undefined {
    if (this.client.server.product === 'pure-ftpd') {
      if (/ (\/|$)/.test(path)) return 'Pure-FTPd turns a space at the end of a name into "_"';
      if (path.includes('\\')) return 'Pure-FTPd allows no backslash in a name';
      if (/[^ -~\x80-\uffff]/.test(path)) return 'Pure-FTPd turns a control character in a name into "_"';
    }
    return this.client.cannotSend(path);
  }

  prepareRoot(create: boolean): Promise<void> {
    const { server, pool, home } = this.client;
    return prepareRoot(server.target, create, new FtpTransport(new Client(server, pool, home, '')));
  }

  stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    return stat(this.client, paths);
  }

  async list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    return orThrow(await readFolders(this.client, folders));
  }

  download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    return download(this.client, files, signal);
  }

  async upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    if (files.length === 0) return [];
    this.client.pool.warmUp();
    const altered = new Set<Upload>();
    for (const file of files) if (await this.probes.altersName(file.path)) altered.add(file);
    const outcomes = (
      await upload(
        this.client,
        files.filter((file) => !altered.has(file)),
        signal,
      )
    ).values();
    return files.map((file) =>
      altered.has(file) ? alteredName(file.path) : (outcomes.next().value as Outcome<Uploaded>),
    );
  }

  apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    if (phases.some((steps) => steps.length > 0)) this.client.pool.warmUp();
    return new Switch(this.client, this.renamer, this.probes).apply(phases);
  }

  warmUp(): void {
    this.client.pool.warmUp();
  }

  async close(): Promise<void> {
    this.client.pool.close();
    this.client.server.dialer.close();
  }
}
