import { randomBytes } from 'node:crypto';
import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import { applyInPhases, subjectOf } from '../phases.ts';
import type { Step, StepFailure } from '../transport.ts';
import type { DavClient } from './client.ts';
import type { Mover, Replace } from './moves.ts';
import { applyMode, type Listing, listFolder, lookAt } from './properties.ts';
import { expectDone, isDone, isMissing, type Reply, refusal } from './reply.ts';

export class StepRunner {
  private listsDotFiles: boolean | undefined;

  constructor(
    private readonly client: DavClient,
    private readonly mover: Mover,
    private readonly stateDir: string,
  ) {}

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const looking = this.mover.lookAhead(phases.flat());
    try {
      return await applyInPhases(phases, (steps) => this.runPhase(steps));
    } finally {
      await looking;
    }
  }

  /** A refusal is its step's failure. A lost connection or login is thrown, as it leaves open what has run. */
  private async runPhase(steps: readonly Step[]): Promise<StepFailure[]> {
    const { client, mover } = this;
    client.expectMore();
    const failures: StepFailure[] = [];
    const failed = (step: Step) => (error: unknown) => {
      if (!(error instanceof EnmusterError) || error.details.reason === 'transient') throw error;
      if (error.kind === 'connect' || error.kind === 'interrupted') throw error;
      failures.push({ step, error: error.kind === 'download' ? error.with({}, 'upload') : error });
    };
    const uncopied: Replace[] = [];
    const perform = async (step: Step): Promise<void> => {
      if (step.op !== 'replace') await this.perform(step);
      else if (!(await mover.replaceByCopy(step))) uncopied.push(step);
    };
    await mapLimit(steps, client.parallel, (step) => perform(step).catch(failed(step)));
    await mapLimit(uncopied, client.pairsAtOnce, (step) => mover.replaceByMoves(step).catch(failed(step)));
    return failures;
  }

  private async makeFolder(path: string): Promise<void> {
    const reply = await this.client.send({ method: 'MKCOL', path, asFolder: true });
    if (reply.status === 201) return;
    // For a folder that exists, servers answer 405, 406, 409, 423, or even 200.
    if (!(await lookAt(this.client, path))?.isFolder) throw refusal('upload', 'create the folder', path, reply);
  }

  private async perform(step: Exclude<Step, Replace>): Promise<void> {
    switch (step.op) {
      case 'mkdir':
        return this.makeFolder(step.path);
      case 'rename':
        return this.mover.rename(step.from, step.to);
      case 'remove':
        return this.removeFile(step.path);
      case 'rmdir':
        return this.removeEmptyFolder(step.path);
      case 'removeTree':
        return this.removeTree(step.path);
      case 'chmod':
        return this.chmod(step.path, step.mode);
      case 'touch':
        return this.mover.touch(step.path);
      case 'write':
        throw new RangeError('WebDAV has no write step.');
      case 'copy':
      case 'symlink':
        throw impossible(`WebDAV can't make the link ${subjectOf(step)}.`, subjectOf(step));
    }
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

function expectGone(reply: Reply, path: string): void {
  if (!isMissing(reply)) expectDone(reply, 'remove', path);
}

function impossible(message: string, path: string, hint?: string): EnmusterError {
  return new EnmusterError('upload', message, { path, hint });
}
