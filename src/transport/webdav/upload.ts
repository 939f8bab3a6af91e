import { mapLimit, together } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Outcome, Upload, Uploaded } from '../transport.ts';
import type { DavClient } from './client.ts';
import type { Resource } from './multistatus.ts';
import { PieceReader } from './pieces.ts';
import { applyMode, lookAt, lookAtAll, toStat } from './properties.ts';
import { headerOf, isDone, type Reply, refusal } from './reply.ts';
import type { DavRequest } from './wire.ts';

const PIECE_BYTES = 32 * 1024 * 1024;
const MIN_PIECE_BYTES = 256 * 1024;

export class Uploader {
  private pieceBytes = PIECE_BYTES;
  private takesRanges: boolean | undefined;

  constructor(private readonly client: DavClient) {}

  async upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    const { client } = this;
    if (files.length > 1) client.expectMore();
    const outcomes = new Map<Upload, Outcome<Uploaded>>();
    // A failure with a reason (a full disk, a lost connection) would meet each further file too.
    let stop: EnmusterError | undefined;
    const attempt = async (file: Upload, work: () => Promise<unknown>) => {
      throwIfAborted(signal);
      await work().catch((cause) => {
        throwIfAborted(signal);
        const error = asEnmusterError(cause, 'upload');
        if (error.details.reason) stop ??= error;
        outcomes.set(file, error);
      });
    };
    const send = (file: Upload) => attempt(file, () => (stop ? Promise.reject(stop) : this.put(file, signal)));
    const largestFirst = files.toSorted((a, b) => b.content.size - a.content.size);
    const isSmall = ({ content }: Upload) => content.size <= client.smallFileBytes;
    await together([
      mapLimit(
        largestFirst.filter((file) => !isSmall(file)),
        client.connections,
        send,
      ),
      mapLimit(largestFirst.filter(isSmall), client.parallel, send),
    ]);

    const sent = files.filter((file) => !outcomes.has(file));
    const paths = sent.map(({ path }) => path);
    // If asking about them all fails, each is asked about alone, so that one failure costs one file.
    const found = await lookAtAll(client, paths, signal).catch(() => []);
    stop = undefined;
    await mapLimit(sent, client.parallel, (file, index) =>
      attempt(file, async () => {
        if (stop && !found[index]) throw stop;
        const resource = found[index] ?? (await lookAt(client, file.path, signal));
        outcomes.set(file, await this.finish(file, resource, signal));
      }),
    );
    return files.map((file) => outcomes.get(file) as Outcome<Uploaded>);
  }

  private async put(file: Upload, signal?: AbortSignal): Promise<void> {
    const { path, content, mtime, offset = 0 } = file;
    const { size } = content;
    const put = (body: DavRequest['body'], more?: Record<string, string>) => {
      // ownCloud's header, which Nextcloud, rclone and newer Apache can take too. nginx goes by the request's date.
      const time =
        mtime === undefined ? undefined : { 'x-oc-mtime': String(mtime), date: new Date(mtime * 1000).toUTCString() };
      const headers = { 'content-type': 'application/octet-stream', ...time, ...more };
      return this.client.send({ method: 'PUT', path, headers, body, signal });
    };
    const check = (reply: Reply) => {
      if (!isDone(reply)) throw refusal('upload', 'write', path, reply);
    };
    if (size <= this.client.smallFileBytes || size === 0) return check(await put(await collect(content.open())));

    const reader = new PieceReader(content);
    try {
      const inPieces = (offset > 0 || size > this.pieceBytes) && (await this.canSendRanges(signal));
      let longest = inPieces ? this.pieceBytes : size;
      for (let start = inPieces ? offset : 0; start < size; ) {
        const [from, end] = [start, Math.min(size, start + longest)];
        const range = from > 0 ? { 'content-range': `bytes ${from}-${end - 1}/${size}` } : undefined;
        const reply = await put({ size: end - from, open: () => reader.read(from, end) }, range);
        if (reply.status === 413 && end - from > MIN_PIECE_BYTES && (await this.canSendRanges(signal))) {
          longest = this.pieceBytes = Math.min(this.pieceBytes, Math.max(MIN_PIECE_BYTES, (end - from) >> 2));
          continue;
        }
        check(reply);
        start = end;
      }
    } finally {
      reader.close();
    }
  }

  /** Only mod_dav is known to write a PUT's Content-Range in place. Others refuse it, or store the piece as the file. */
  private async canSendRanges(signal?: AbortSignal): Promise<boolean> {
    if (this.takesRanges === undefined) {
      const reply = await this.client.send({ method: 'OPTIONS', path: '', signal });
      this.takesRanges = headerOf(reply, 'dav').includes('apache.org/dav/propset/fs');
    }
    return this.takesRanges;
  }

  private async finish(file: Upload, resource: Resource | undefined, signal?: AbortSignal): Promise<Uploaded> {
    const { path, mode, mtime } = file;
    if (!resource || resource.isFolder) {
      const hint = 'The host may have changed its name, or a virus scanner removed it.';
      throw new EnmusterError('upload', `The server accepted ${path}, but does not have it.`, { path, hint });
    }
    const refused: ('mode' | 'mtime')[] = [];
    if (mode !== undefined && !(await applyMode(this.client, path, resource, mode, signal))) refused.push('mode');
    if (mtime !== undefined && resource.mtime !== mtime) refused.push('mtime');
    return { ...toStat(resource), refused };
  }
}
