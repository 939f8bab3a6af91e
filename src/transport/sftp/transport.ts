import { mapLimit } from '../../base/concurrency.ts';
import type { Target } from '../../model/target.ts';
import type { SshLink } from '../../net/ssh/connect.ts';
import { checkOutside } from '../outside.ts';
import { hostPath, refusal, refusesName } from '../posix-host.ts';
import { prepareRoot, type RootSettings } from '../root.ts';
import type {
  Capabilities,
  Download,
  ListedEntry,
  Outcome,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
  Uploaded,
} from '../transport.ts';
import { POSIX_RENAME, StepRunner } from './apply.ts';
import { asRefusal, type SftpClient } from './client.ts';
import { downloadFiles, listFolder } from './read.ts';
import { UploadBatch } from './upload.ts';

const PARALLEL_REQUESTS = 4096;
const PARALLEL_FOLDERS = 48;
/** OpenSSH has handles to spare: two listings at once stay below the usual limit of 1,024 open files. */
const OPENSSH_FOLDERS = 256;

export class SftpTransport implements Transport {
  readonly capabilities: Capabilities;
  readonly readLinks?: Transport['readLinks'];
  readonly refusesName = refusesName;
  private readonly at = (path: string) => hostPath(this.site.connection.path, path);

  private constructor(
    private readonly link: SshLink<SftpClient>,
    private readonly site: RootSettings,
    links = false,
    copies = false,
  ) {
    this.capabilities = { protocol: 'sftp', links, copies, resume: true, removeTree: false, groups: true };
    const readLink = async (client: SftpClient, path: string) =>
      (await client.names('READLINK', this.at(path)))?.[0]?.[0] ?? '';
    if (links) this.readLinks = (paths) => this.each(paths, PARALLEL_REQUESTS, 'read the link', readLink);
  }

  /** Only OpenSSH gets links: other servers disagree on the order of the arguments, and ProFTPD rewrites targets. */
  static async over(link: SshLink<SftpClient>, target: Target): Promise<SftpTransport> {
    const client = await link.get();
    const loginFolder = () =>
      client.names('REALPATH', '.').then(
        (names) => names?.[0]?.[0] ?? '',
        (error) => asRefusal(error) && '',
      );
    await checkOutside(target, loginFolder).catch((error) => {
      link.close();
      throw error;
    });
    return new SftpTransport(link, target, client.isOpenSsh, client.isOpenSsh && client.extensions.has(POSIX_RENAME));
  }

  prepareRoot(create: boolean): Promise<void> {
    return prepareRoot(
      this.site,
      create,
      new SftpTransport(this.link, { connection: { ...this.site.connection, path: '' } }),
    );
  }

  stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    return this.each(paths, PARALLEL_REQUESTS, 'look at', (client, path) => client.stat(this.at(path)));
  }

  list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    return this.each(folders, this.capabilities.links ? OPENSSH_FOLDERS : PARALLEL_FOLDERS, 'list', (client, path) =>
      listFolder(client, path, this.at(path)),
    );
  }

  async download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    return files.length === 0 ? [] : downloadFiles(await this.link.get(signal), files, this.at, signal);
  }

  async upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    return files.length === 0 ? [] : new UploadBatch(await this.link.get(signal), this.at, signal).run(files);
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    if (phases.every((steps) => steps.length === 0)) return [];
    return new StepRunner(await this.link.get(), this.at).apply(phases);
  }

  async close(): Promise<void> {
    this.link.close();
  }

  private async each<T>(
    paths: readonly string[],
    parallel: number,
    action: string,
    ask: (client: SftpClient, path: string) => Promise<T>,
  ): Promise<T[]> {
    if (paths.length === 0) return [];
    const client = await this.link.get();
    return mapLimit(paths, parallel, (path) =>
      ask(client, path).catch((error) => {
        throw refusal('download', action, path, asRefusal(error).message);
      }),
    );
  }
}
