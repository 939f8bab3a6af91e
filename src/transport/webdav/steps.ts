import { randomBytes } from 'node:crypto';
import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import type { Step, StepFailure } from '../transport.ts';
import type { DavClient } from './client.ts';
import { applyMode, type Listing, listFolder, lookAt } from './properties.ts';
import { isDone, isMissing, type Reply, refusal } from './reply.ts';
import type { DavRequest } from './wire.ts';

const move = (path: string, destination: string): DavRequest => ({ method: 'MOVE', path, destination });

export class StepRunner {
  private listsDotFiles: boolean | undefined;

  /**
   * The last path seen to be a folder. Apache and nginx move a folder only if its URL ends in a slash, and to learn that
   * from their reply costs a round trip. It is a guess, and nothing is concluded from it.
   */
  likelyFolder: string | undefined;

  constructor(
    private readonly client: DavClient,
    private readonly stateDir: string,
  ) {}

  /** A refusal is its step's failure. A lost connection or login is thrown, as it leaves open what has run. */
  async runPhase(steps: readonly Step[]): Promise<StepFailure[]> {
    this.client.expectMore();
    const failures: StepFailure[] = [];
    await mapLimit(steps, this.client.parallel, (step) =>
      this.perform(step).catch((error) => {
        if (!(error instanceof EnmusterError) || error.details.reason === 'transient' || error.kind === 'connect')
          throw error;
        failures.push({ step, error: error.kind === 'download' ? error.with({}, 'upload') : error });
      }),
    );
    return failures;
  }

  async makeFolder(path: string): Promise<void> {
    const reply = await this.client.send({ method: 'MKCOL', path, asFolder: true });
    if (reply.status === 201) return;
    // For a folder that exists, servers answer 405, 406, 409, 423, or even 200.
    if (!(await lookAt(this.client, path))?.isFolder) throw refusal('upload', 'create the folder', path, reply);
  }

  private async perform(step: Step): Promise<void> {
    switch (step.op) {
      case 'mkdir':
        return this.makeFolder(step.path);
      case 'rename':
        return expectDone(await this.rename(step.from, step.to), `rename ${step.from} to`, step.to);
      case 'replace':
        return this.replace(step.from, step.to, step.backup);
      case 'remove':
        return this.removeFile(step.path);
      case 'rmdir':
        return this.removeEmptyFolder(step.path);
      case 'removeTree':
        return this.removeTree(step.path);
      case 'chmod':
        return this.chmod(step.path, step.mode);
      case 'symlink':
        throw impossible(`WebDAV can't make the link ${step.path}.`, step.path);
    }
  }

  private async rename(from: string, to: string): Promise<Reply> {
    if (from === this.likelyFolder) {
      const guessed = await this.client.send({ ...move(from, to), asFolder: true });
      if (isDone(guessed)) this.likelyFolder = to;
      // Only these can mean that it is a file, and that nothing was moved.
      if (![400, 404, 409].includes(guessed.status)) return guessed;
    }
    const reply = await this.client.send(move(from, to));
    // Apache redirects to the URL with a slash, but nginx just refuses.
    if (reply.status !== 400 || !(await lookAt(this.client, from))?.isFolder) return reply;
    return this.client.send({ ...move(from, to), asFolder: true });
  }

  /**
   * Two moves, because COPY gives the backup a new time and mode, and an overwriting MOVE first deletes what is there,
   * even a folder. Neither overwrites, so the second can go behind the first without waiting for its reply.
   */
  private async replace(from: string, to: string, backup: string): Promise<void> {
    let [aside, placed] = await this.client.sendTogether([move(to, backup), move(from, to)]);
    if (placed && isDone(placed)) return;
    if (!aside || !isDone(aside)) aside = await this.rename(to, backup);
    if (!isMissing(aside)) expectDone(aside, 'back up', to);
    if (!placed || !isMissing(placed)) placed = await this.rename(from, to);
    if (isDone(placed)) return;
    if (isDone(aside)) {
      const restored = await this.rename(backup, to);
      if (!isDone(restored)) throw refusal('upload', `put ${backup} back at`, to, restored);
    }
    throw refusal('upload', 'replace', to, placed);
  }

  /** DELETE takes a folder with all in it, and only some servers heed `Depth: 0`, so we look first where it matters. */
  private async removeFile(path: string): Promise<void> {
    if (path.startsWith(`${this.stateDir}/`)) {
      const reply = await this.client.send({ method: 'DELETE', path, headers: { depth: '0' } });
      if (isDone(reply) || isMissing(reply)) return;
    }
    const resource = await lookAt(this.client, path);
    if (resource?.isFolder) throw impossible(`Could not remove ${path}: it is a folder.`, path);
    if (resource) expectGone(await this.client.send({ method: 'DELETE', path }), path);
  }

  private async removeTree(path: string): Promise<void> {
    const reply = await this.client.send({ method: 'DELETE', path, asFolder: true });
    if (isDone(reply)) return;
    // With a slash, a file's URL is not found.
    const left = await lookAt(this.client, path);
    if (left) expectGone(left.isFolder ? reply : await this.client.send({ method: 'DELETE', path }), path);
  }

  private async removeEmptyFolder(path: string): Promise<void> {
    let listing = await this.listIfEmpty(path);
    if (!listing) return;
    if (this.listsDotFiles === undefined) {
      this.listsDotFiles = await this.seesDotFiles(path);
      listing = await this.listIfEmpty(path);
    }
    if (!this.listsDotFiles) {
      throw impossible(
        `Could not prove that ${path} is empty: the server hides dot files.`,
        path,
        'Remove it by hand.',
      );
    }
    if (!listing) return;
    // The tag makes the server refuse if a file has arrived since the listing. Apache's is weak for a second after a
    // change, and only the If header can match that.
    const { etag } = listing.self;
    const remove = (headers = {}) => this.client.send({ method: 'DELETE', path, asFolder: true, headers });
    const isUsable = etag !== undefined && /^(W\/)?"[!#-~]*"$/.test(etag);
    let reply = await remove(isUsable ? { if: `<${this.client.urlOf(path, true)}> ([${etag}])` } : {});
    // sabre/dav gives folders a tag, but matches none.
    const mismatch = isUsable && (reply.status === 412 || reply.status === 400);
    if (mismatch && (await this.listIfEmpty(path))) reply = await remove();
    expectGone(reply, path);
  }

  private async listIfEmpty(path: string): Promise<Listing | undefined> {
    const listing = await listFolder(this.client, path);
    if (listing?.entries.size) throw impossible(`Could not remove the folder ${path}: it is not empty.`, path);
    if (listing || !(await lookAt(this.client, path))) return listing;
    throw impossible(`Could not remove the folder ${path}: it is a file.`, path);
  }

  /** nginx lists no dot file. The state folder usually settles it; else one is put into the empty folder to see. */
  private async seesDotFiles(emptyFolder: string): Promise<boolean> {
    const showsOne = async (folder: string) =>
      [...((await listFolder(this.client, folder))?.entries.keys() ?? [])].some((name) => name.startsWith('.'));
    if (await showsOne('')) return true;
    const path = childOf(emptyFolder, `.enmuster-${randomBytes(6).toString('hex')}`);
    expectDone(await this.client.send({ method: 'PUT', path, body: Buffer.alloc(0) }), 'write', path);
    try {
      return await showsOne(emptyFolder);
    } finally {
      await this.client.send({ method: 'DELETE', path });
    }
  }

  private async chmod(path: string, mode: number): Promise<void> {
    const resource = await lookAt(this.client, path);
    if (!resource) throw impossible(`Could not change the mode of ${path}: it is missing.`, path);
    if (!(await applyMode(this.client, path, resource, mode))) {
      const hint = 'WebDAV can set only the execute bit, and only on Apache. Set "permissions" to "ignore".';
      throw impossible(`Could not give ${path} the mode ${mode.toString(8)}.`, path, hint);
    }
  }
}

function expectDone(reply: Reply, action: string, path: string): void {
  if (!isDone(reply)) throw refusal('upload', action, path, reply);
}

function expectGone(reply: Reply, path: string): void {
  if (!isMissing(reply)) expectDone(reply, 'remove', path);
}

function impossible(message: string, path: string, hint?: string): EnmusterError {
  return new EnmusterError('upload', message, { path, hint });
}
