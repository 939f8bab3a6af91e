import { unlessAborted } from '../../base/concurrency.ts';
import type { IdAlgorithm } from '../../base/content.ts';
import type { SshLink } from '../../net/ssh/connect.ts';
import { hostPath, refusesName } from '../posix-host.ts';
import { prepareRoot, type RootSettings } from '../root.ts';
import type {
  Assembly,
  BlocksOf,
  Capabilities,
  DeltaCosts,
  Download,
  ListedEntry,
  Outcome,
  RemoteCommand,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
  Uploaded,
} from '../transport.ts';
import type { Dialect } from './dialect.ts';
import { downloadFiles } from './download.ts';
import { PerlDialect } from './perl.ts';
import { runCommand } from './run.ts';
import { ShDialect } from './sh.ts';
import { FIRST_GROUP_BYTES } from './sh-upload.ts';
import type { Shells } from './shells.ts';
import { HASH_TOOLS } from './shells.ts';

/** A host's files through its shell. Each call is one round trip. */
export class ShellTransport implements Transport {
  readonly capabilities: Capabilities;
  readonly refusesName = refusesName;
  private readonly at = (path: string) => hostPath(this.site.connection.path, path);
  private readonly groupSize = { bytes: FIRST_GROUP_BYTES };

  constructor(
    private readonly link: SshLink<Shells>,
    private readonly site: RootSettings,
    tools: Shells['tools'] = new Set(),
  ) {
    const deltas = deltaCosts(tools);
    this.capabilities = {
      protocol: 'shell',
      links: true,
      copies: true,
      writes: tools.has('perl'),
      deltas,
      resume: true,
      removeTree: true,
      groups: true,
    };
  }

  prepareRoot(create: boolean): Promise<void> {
    return prepareRoot(
      this.site,
      create,
      new ShellTransport(this.link, { connection: { ...this.site.connection, path: '' } }),
    );
  }

  async stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    return paths.length === 0 ? [] : (await this.dialect()).stat(paths);
  }

  async list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    return folders.length === 0 ? [] : (await this.dialect()).list(folders);
  }

  async readLinks(paths: readonly string[]): Promise<string[]> {
    return paths.length === 0 ? [] : (await this.dialect()).readLinks(paths);
  }

  async hash(files: readonly { path: string; algorithm: IdAlgorithm }[]): Promise<(string | undefined)[]> {
    return files.length === 0 ? [] : (await this.dialect()).hash(files);
  }

  async blockSums(files: readonly BlocksOf[], signal?: AbortSignal): Promise<(Buffer | undefined)[]> {
    return files.length === 0 ? [] : unlessAborted((await this.dialect(signal)).blockSums(files), signal);
  }

  async assemble(files: readonly Assembly[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    return files.length === 0 ? [] : unlessAborted((await this.dialect(signal)).assemble(files), signal);
  }

  async download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    return files.length === 0 ? [] : downloadFiles(await this.link.get(signal), files, this.at, signal);
  }

  async upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    return files.length === 0 ? [] : (await this.dialect(signal)).upload(files, signal);
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    return phases.every((steps) => steps.length === 0) ? [] : (await this.dialect()).apply(phases);
  }

  async run(command: RemoteCommand): Promise<number> {
    return runCommand(await this.link.get(), command, this.at(command.folder));
  }

  async close(): Promise<void> {
    this.link.close();
  }

  private async dialect(signal?: AbortSignal): Promise<Dialect> {
    const shells = await this.link.get(signal);
    return shells.tools.has('perl') ? new PerlDialect(shells, this.at) : new ShDialect(shells, this.at, this.groupSize);
  }
}

/** Without Perl it takes a dozen processes for a file and two for a piece, each worth what 100 Mbit/s carry in 2 ms. */
function deltaCosts(tools: Shells['tools']): DeltaCosts | undefined {
  if (!HASH_TOOLS.some((tool) => tools.has(tool))) return undefined;
  if (tools.has('perl')) return { fileBytes: 0, pieceBytes: 0 };
  return tools.has('head') && tools.has('tail') ? { fileBytes: 300_000, pieceBytes: 50_000 } : undefined;
}
