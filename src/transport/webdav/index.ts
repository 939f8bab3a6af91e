import { setMaxListeners } from 'node:events';
import { mapLimit } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { parentOf } from '../../base/paths.ts';
import type { Target } from '../../model/target.ts';
import { percentDecode } from '../../net/handshake.ts';
import { createHttpDispatcher, type HttpDispatcher } from '../../net/http.ts';
import { isSwitch } from '../phases.ts';
import { makeWithParents } from '../root.ts';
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
import { DavClient, propfind } from './client.ts';
import { Mover } from './moves.ts';
import { listFolder, lookAt, lookAtAll, toStat } from './properties.ts';
import { headerOf, isMissing, isRedirect, quote, type Reply, refusal } from './reply.ts';
import { DavRoot } from './root.ts';
import { StepRunner } from './steps.ts';
import { Uploader } from './upload.ts';

const MAX_REDIRECTS = 5;

export const open: OpenTransport = async (target, context) => {
  const http = createHttpDispatcher(target, context);
  try {
    return new WebDavTransport(await logIn(http, target, context), http, target.stateDir);
  } catch (error) {
    await http.close();
    if (!(error instanceof EnmusterError) || error.kind !== 'download') throw error;
    const mayWantTls = target.connection.scheme === 'dav' && error.details.reason === 'transient';
    const hint = error.details.hint ?? (mayWantTls ? 'If this port expects TLS, use davs://.' : undefined);
    throw error.with({ hint }, 'connect');
  }
};

/** One PROPFIND of the root, sent again with the login, shows where the root is and that WebDAV is spoken there. */
async function logIn(http: HttpDispatcher, target: Target, context: Context): Promise<DavClient> {
  let root = DavRoot.of(target.connection);
  for (let redirects = 0; ; redirects++) {
    const client = new DavClient(root, http, target, context);
    const reply = await client.send({ ...propfind('', 0), signal: context.signal });
    if (reply.status === 207 || isMissing(reply)) return client;
    if (!isRedirect(reply)) throw notWebDav(root, reply);
    const [location, base] = [headerOf(reply, 'location'), root.origin + root.locate('')];
    const moved = URL.canParse(location, base) ? root.movedTo(new URL(location, base)) : undefined;
    if (!moved || redirects === MAX_REDIRECTS) {
      throw new EnmusterError('connect', `${root.display} redirects ${moved ? 'without end' : 'to another place'}.`, {
        reply: quote(reply),
        hint: 'No login was sent there. If it is the right place, put its URL in "connection", as dav:// or davs://.',
      });
    }
    context.detail(`${root.display} has moved to ${moved.display}.`);
    root = moved;
  }
}

function notWebDav(root: DavRoot, reply: Reply): EnmusterError {
  const { details } = refusal('connect', 'open', '', reply);
  if (details.reason || reply.status === 403) {
    return new EnmusterError('connect', `Could not open ${root.display}.`, { ...details, path: undefined });
  }
  return new EnmusterError('connect', `${root.display} is not a WebDAV folder.`, {
    reply: details.reply,
    hint: 'Check the scheme, the port and the path. Hosts often offer WebDAV at an address of its own.',
  });
}

class WebDavTransport implements Transport {
  readonly capabilities: Capabilities = { protocol: 'webdav', links: false, resume: true, removeTree: true };
  private readonly uploader: Uploader;
  private readonly mover: Mover;
  private readonly steps: StepRunner;

  constructor(
    private readonly client: DavClient,
    private readonly http: HttpDispatcher,
    stateDir: string,
  ) {
    this.uploader = new Uploader(client);
    this.mover = new Mover(client, stateDir);
    this.steps = new StepRunner(client, this.mover, stateDir);
  }

  refusesName(path: string): string | undefined {
    if (/\p{Surrogate}/u.test(path)) return 'WebDAV needs names in UTF-8';
    return /(^|\/)\.DAV(\/|$)/.test(path) ? 'WebDAV servers keep their own data under .DAV' : undefined;
  }

  async prepareRoot(create: boolean): Promise<void> {
    const root = `/${this.client.root.segments.map(percentDecode).join('/')}`;
    if (create && root !== '/' && !(await lookAt(this.client, root))) await makeWithParents(root, this);
  }

  async stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    return (await lookAtAll(this.client, paths)).map((resource) => resource && toStat(resource));
  }

  list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    if (folders.length > 1) this.client.expectMore();
    return mapLimit(folders, this.client.parallel, async (folder) => {
      const listing = await listFolder(this.client, folder);
      return listing && [...listing.entries].map(([name, resource]) => ({ name, ...toStat(resource) }));
    });
  }

  download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    // A lost connection would meet each further file too.
    let stop: EnmusterError | undefined;
    // One connection stays free for small calls.
    return mapLimit(files, Math.max(1, this.client.connections - 1), async (file) => {
      throwIfAborted(signal);
      try {
        return stop ?? (await this.get(file, signal));
      } catch (cause) {
        throwIfAborted(signal);
        const error = asEnmusterError(cause, 'download');
        if (error.details.reason) stop ??= error;
        return error;
      }
    });
  }

  upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    // Each request in flight listens to it.
    if (signal) setMaxListeners(0, signal);
    return this.uploader.upload(files, signal);
  }

  apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    return isSwitch(phases) ? this.client.pacer.insist(() => this.steps.apply(phases)) : this.steps.apply(phases);
  }

  close(): Promise<void> {
    return this.http.close();
  }

  private async get({ path, consume }: Download, signal?: AbortSignal): Promise<boolean> {
    const reply = await this.client.send({ method: 'GET', path, read: consume, signal });
    if (reply.status === 200) {
      this.mover.likelyFolder = parentOf(path);
      return true;
    }
    const error = refusal('download', 'read', path, reply);
    // Web servers also answer 404 for a file that they have but won't serve, so only PROPFIND proves absence.
    if (error.details.reason || (await lookAt(this.client, path, signal))) throw error;
    return false;
  }
}
