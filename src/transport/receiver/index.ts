import type { IdAlgorithm } from '../../base/content.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { Target } from '../../model/target.ts';
import { checkListing } from '../listing-limit.ts';
import { isOutsideRoot } from '../outside.ts';
import { PATCH_FORMAT } from '../patch.ts';
import { subjectOf } from '../phases.ts';
import type {
  Capabilities,
  CodeCache,
  Download,
  ListedEntry,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
} from '../transport.ts';
import { assemble, blockSums } from './deltas.ts';
import { download } from './download.ts';
import { Endpoint, isReceiverUrl } from './endpoint.ts';
import type { Facts } from './handshake.ts';
import { failureOf, statOf, unwrap, type WireStat } from './results.ts';
import { run } from './run.ts';
import { type Op, ReceiverSession } from './session.ts';
import { upload } from './upload.ts';

interface Page {
  readonly entries: readonly (WireStat & { readonly name: string })[];
  /** Where the next page starts, if there is one. */
  readonly after?: string;
}

export async function open(target: Target, context: Context): Promise<ReceiverTransport> {
  const connection = isReceiverUrl(target.connection) ? target.connection : target.receiver.connection;
  if (!connection) throw new EnmusterError('config', `The target ${target.name} has no receiver.`);
  const session = await ReceiverSession.open(new Endpoint(connection, target, context), target, context);
  const { stateDir } = target;
  const { grants, entry } = session.facts;
  if (isOutsideRoot(stateDir) && !grants.includes(stateDir)) {
    await session.close();
    throw new EnmusterError('config', `The receiver may not use ${stateDir}, which is outside the site's root.`, {
      hint: `Run \`git enmuster server install\` again, or add the line "${stateDir}" to ${entry}.grants in its data folder.`,
    });
  }
  return new ReceiverTransport(session);
}

export class ReceiverTransport implements Transport {
  readonly capabilities: Capabilities;
  readonly readLinks?: Transport['readLinks'];
  readonly blockSums?: Transport['blockSums'];
  readonly assemble?: Transport['assemble'];
  readonly run?: Transport['run'];
  readonly refreshCode?: Transport['refreshCode'];
  readonly facts: Facts;

  constructor(private readonly session: ReceiverSession) {
    const { links, ownPaths, opcache: codeCache } = session.facts;
    this.facts = session.facts;
    const copies = links && session.facts.copies;
    const deltas = session.facts.patches?.includes(PATCH_FORMAT) ? { fileBytes: 0, pieceBytes: 0 } : undefined;
    if (deltas) this.blockSums = (files, signal) => blockSums(session, files, signal);
    if (deltas) this.assemble = (files, signal) => assemble(session, files, signal);
    this.capabilities = {
      protocol: 'receiver',
      links,
      copies,
      // Steps that another account's PHP is refused go over the login, which may have no such step.
      writes: session.facts.writes && !session.facts.otherAccount,
      groups: session.facts.groups,
      deltas,
      resume: true,
      removeTree: true,
      ownPaths,
      codeCache,
    };
    if (codeCache) this.refreshCode = async () => (await session.each<CodeCache>('refresh', [{}]))[0]?.value;
    if (links) this.readLinks = (paths) => this.ask<string>('readlink', 'read the link', paths);
    if (session.facts.run) this.run = (command) => run(session, command);
  }

  refusesName(path: string): string | undefined {
    return /\p{Cs}/u.test(path) ? 'the receiver takes only names that are valid Unicode' : undefined;
  }

  async prepareRoot(create: boolean): Promise<void> {
    if (create) unwrap((await this.session.each('prepare', [{}]))[0], 'upload', 'create', '');
  }

  async stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    const stats = await this.ask<WireStat | null>('stat', 'look at', paths);
    return stats.map((stat) => (stat ? statOf(stat) : undefined));
  }

  async list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    const listings: (ListedEntry[] | undefined)[] = [];
    for (const [index, page] of (await this.ask<Page | null>('list', 'list', folders)).entries()) {
      listings.push(page ? await this.readPages(folders[index] as string, page) : undefined);
    }
    return listings;
  }

  download(files: readonly Download[], signal?: AbortSignal) {
    return download(this.session, files, signal);
  }

  upload(files: readonly Upload[], signal?: AbortSignal) {
    return upload(this.session, files, signal);
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const steps = phases.flat();
    // The receiver treats every file as irreplaceable.
    let items = phases.flatMap((inPhase, phase) =>
      inPhase.map((step) => ({ ...step, irreplaceable: undefined, phase })),
    );
    const failures: StepFailure[] = [];
    for (let done = 0; done < items.length; ) {
      const { results } = await this.session.call('apply', this.session.fitting(items, done), { insist: done > 0 });
      if (results.length === 0) {
        // Anyone on the way can fake a 413, so it is no proof that the steps did not run.
        throw new EnmusterError('upload', 'The host refused a request as too large.', { reason: 'transient' });
      }
      let lastPhase: number | undefined;
      for (const result of results) {
        const step = steps[done] as Step;
        if (result.error !== undefined) {
          failures.push({ step, error: failureOf('upload', step.op, subjectOf(step), result) });
          if (!step.optional) lastPhase ??= items[done]?.phase;
        }
        done++;
      }
      if (lastPhase !== undefined) items = items.filter(({ phase }) => phase <= lastPhase);
    }
    return failures;
  }

  async hash(files: readonly { path: string; algorithm: IdAlgorithm }[]): Promise<(string | undefined)[]> {
    const items = files.map(({ path, algorithm }) => ({ path, algorithm }));
    return (await this.session.each<string | null>('hash', items)).map(({ value }) => value ?? undefined);
  }

  /** Whether the web server answers 503 in the receiver's place. Unlike a call, this does not wait for that to pass. */
  async isUnavailable(): Promise<boolean> {
    return (await this.session.endpoint.knock()) === 503;
  }

  close(): Promise<void> {
    return this.session.close();
  }

  private async ask<T>(op: Op, action: string, paths: readonly string[], more = {}): Promise<T[]> {
    const items = paths.map((path) => ({ path, ...more }));
    const results = await this.session.each<T>(op, items);
    return paths.map((path, index) => unwrap(results[index], 'download', action, path));
  }

  private async readPages(folder: string, first: Page): Promise<ListedEntry[]> {
    const entries: ListedEntry[] = [];
    for (let page: Page | null | undefined = first; page; ) {
      for (const entry of page.entries) {
        if (/^\.{0,2}$|[/\0]/.test(entry.name)) {
          const reply = `entry ${entries.length + 1}: ${entry.name}`;
          throw new EnmusterError('download', `The host's listing of ${folder || 'the root'} is not valid.`, { reply });
        }
        checkListing(folder, entries.push({ name: entry.name, ...statOf(entry) }));
      }
      const after: string | undefined = page.entries.length > 0 ? page.after : undefined;
      [page] = after ? await this.ask<Page | null>('list', 'list', [folder], { after }) : [];
    }
    return entries;
  }
}
