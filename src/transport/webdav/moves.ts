import { inBackground } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { isWithin, parentOf } from '../../base/paths.ts';
import type { Step } from '../transport.ts';
import type { DavClient } from './client.ts';
import type { Resource } from './multistatus.ts';
import { lookAt, lookAtAll } from './properties.ts';
import { expectDone, isDone, isMissing, type Reply, refusal } from './reply.ts';
import type { DavRequest } from './wire.ts';

export type Replace = Extract<Step, { op: 'replace' }>;

/** The copy of a larger file could outlast the time-out. */
const COPY_BYTES = 64 * 1024 * 1024;

const move = (path: string, destination: string): DavRequest => ({ method: 'MOVE', path, destination });

const isCopyable = (file?: Resource): boolean => file !== undefined && !file.isFolder && (file.size ?? 0) <= COPY_BYTES;

/** The steps that are made of MOVE and COPY. */
export class Mover {
  /**
   * The last path seen to be a folder. Apache and nginx move a folder only if its URL ends in a slash, and to learn that
   * from their reply costs a round trip. It is a guess, and nothing is concluded from it.
   */
  likelyFolder: string | undefined;
  private canCopy = true;
  private readonly sightings = new WeakMap<Replace, Promise<Resource | undefined>>();
  private readonly folderChecks = new Map<string, Promise<Resource | undefined>>();

  constructor(
    private readonly client: DavClient,
    private readonly stateDir: string,
  ) {}

  /** Asks what the replacements will find, while the steps before them run. Never rejects. */
  async lookAhead(steps: readonly Step[]): Promise<void> {
    const wanted = steps.filter((step): step is Replace => step.op === 'replace' && !this.isPrivate(step.to));
    if (!this.canCopy || wanted.length === 0) return;
    const paths = wanted.map(({ to }) => to);
    const looking = lookAtAll(this.client, paths).catch(() => []);
    for (const [index, step] of wanted.entries()) {
      this.sightings.set(
        step,
        looking.then((found) => found[index]),
      );
    }
    await looking;
  }

  async rename(from: string, to: string): Promise<void> {
    await this.checkFolderOf(from, to);
    expectDone(await this.move(from, to), `rename ${from} to`, to);
  }

  /**
   * Backs up by a copy, and moves the new file over the old, so that the path is filled whenever we are stopped. False,
   * with nothing changed, where that can't be done.
   */
  async replaceByCopy(step: Replace): Promise<boolean> {
    const { client } = this;
    const { from, to, backup } = step;
    // A MOVE that overwrites deletes whatever is there, even a folder.
    const old = await this.sightings.get(step);
    if (!this.canCopy || !isCopyable(old)) return false;
    const copied = await client.send({ method: 'COPY', path: to, destination: backup });
    if (copied.status === 405 || copied.status === 501) this.canCopy = false;
    // The host's own file has no other copy, so the server's word is not enough.
    if (isDone(copied) && (!step.irreplaceable || (await lookAt(client, backup))?.size === old?.size)) {
      const placed = await client.send({ ...move(from, to), overwrite: true });
      if (isDone(placed)) return true;
      const error = refusal('upload', 'replace', to, placed);
      if (error.details.reason === 'transient') throw error;
      // Some servers delete the old file before they find that they can't move the new one.
      if (!(await lookAt(client, to))) {
        await this.putBack(step);
        throw error;
      }
      if (isMissing(placed)) {
        await client.send({ method: 'DELETE', path: backup });
        throw error;
      }
    } else if (!isDone(copied)) {
      const error = refusal('upload', 'back up', to, copied);
      if (error.details.reason === 'transient') throw error;
      // Not ours to remove.
      if (copied.status === 412) return false;
    }
    await client.send({ method: 'DELETE', path: backup });
    return false;
  }

  /** Neither move overwrites, so the second can go behind the first without waiting for its reply. */
  async replaceByMoves(step: Replace): Promise<void> {
    const { from, to, backup } = step;
    await this.checkFolderOf(to, backup);
    let [aside, placed] = await this.client.sendTogether([move(to, backup), move(from, to)]);
    if (placed && isDone(placed)) return;
    if (!aside || !isDone(aside)) aside = await this.move(to, backup);
    if (!isMissing(aside)) expectDone(aside, 'back up', to);
    if (!placed || !isMissing(placed)) placed = await this.move(from, to);
    if (isDone(placed)) return;
    if (isDone(aside)) await this.putBack(step);
    throw refusal('upload', 'replace', to, placed);
  }

  /** No request sets a time, but Apache's copy of a file has the present one. */
  async touch(path: string): Promise<void> {
    const { client } = this;
    const file = client.isApache ? await lookAt(client, path) : undefined;
    if (!isCopyable(file)) throw new EnmusterError('upload', `This server can't set the time of ${path}.`, { path });
    const copy = `${path}-anew`;
    expectDone(await client.send({ method: 'COPY', path, destination: copy, overwrite: true }), 'copy', path);
    expectDone(await client.send({ ...move(copy, path), overwrite: true }), 'set the time of', path);
  }

  private async putBack({ to, backup }: Replace): Promise<void> {
    expectDone(await this.move(backup, to), `put ${backup} back at`, to);
  }

  private async move(from: string, to: string): Promise<Reply> {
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
   * nginx's MOVE makes missing parents. The private folder is missing for a push that has lost the lock, which must
   * then fail to take a live file away.
   */
  private async checkFolderOf(from: string, to: string): Promise<void> {
    if (this.client.isApache || this.isPrivate(from) || !this.isPrivate(to)) return;
    const folder = parentOf(to);
    const check =
      this.folderChecks.get(folder) ??
      inBackground(lookAt(this.client, folder).finally(() => this.folderChecks.delete(folder)));
    this.folderChecks.set(folder, check);
    if ((await check)?.isFolder) return;
    throw new EnmusterError('upload', `Could not move ${from} away: the folder for it is missing.`, { path: from });
  }

  private isPrivate(path: string): boolean {
    return isWithin(path, this.stateDir);
  }
}
