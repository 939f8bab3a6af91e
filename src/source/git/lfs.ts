import { createHash } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { collect, startBlobHash } from '../../base/content.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { type Blob, FileBlob, readChunks } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import type { GitStore } from './store.ts';

const MAX_POINTER_BYTES = 1024;
const POINTER =
  /^version https:\/\/(?:git-lfs|hawser)\.github\.com\/spec\/v1\r?\n(?:ext-.*\r?\n)*oid sha256:([0-9a-f]{64})\r?\nsize (\d+)\s*$/;

interface Pointer {
  readonly oid: string;
  readonly size: number;
}

export function parsePointer(bytes: Buffer): Pointer | undefined {
  if (bytes.length > MAX_POINTER_BYTES || bytes[0] !== 'v'.charCodeAt(0)) return undefined;
  const [, oid, size] = POINTER.exec(bytes.toString('latin1')) ?? [];
  return oid === undefined ? undefined : { oid, size: Number(size) };
}

async function objectIn(file: string, { oid, size }: Pointer): Promise<Blob | undefined> {
  if ((await stat(file).catch(() => undefined))?.size !== size) return undefined;
  const [content, blob] = [createHash('sha256'), startBlobHash(size, 'sha1')];
  for await (const chunk of readChunks(file, size)) {
    content.update(chunk);
    blob.update(chunk);
  }
  return content.digest('hex') === oid ? new FileBlob(blob.digest('hex'), size, file) : undefined;
}

/** The bytes that an LFS pointer stands for. A blob that is no pointer stands for itself, as in a checkout. */
export async function resolveLfs(blob: Blob, path: string, store: GitStore, scratch: Scratch): Promise<Blob> {
  const text = blob.size > MAX_POINTER_BYTES ? undefined : await collect(blob.open());
  const pointer = text && parsePointer(text);
  if (!pointer) return blob;
  const { oid } = pointer;
  const storage = resolve(store.commonFolder, (await store.setting('lfs.storage')) ?? 'lfs');
  const local = await objectIn(join(storage, 'objects', oid.slice(0, 2), oid.slice(2, 4), oid), pointer);
  if (local) return local;

  let reply: string | undefined;
  try {
    const elsewhere = scratch.readOnly ? ['-c', `lfs.storage=${await scratch.newFolder()}`] : [];
    const args = [...elsewhere, '-c', 'lfs.fetchinclude=', '-c', 'lfs.fetchexclude=', 'lfs', 'smudge', '--', path];
    const download = store.git?.stream(args, { input: text, env: { GIT_LFS_SKIP_SMUDGE: '0' } });
    const fetched = download && (await objectIn((await scratch.spool(download)).file, pointer));
    if (fetched) return fetched;
  } catch (error) {
    throwIfAborted(scratch.signal);
    const failure = asEnmusterError(error);
    reply = failure.details.reply ?? failure.message;
  }
  throw new EnmusterError('git', `${path} is stored in Git LFS, and its content is not here.`, {
    path,
    reply,
    hint: 'Install Git LFS and run "git lfs fetch", or add the file to "exclude".',
  });
}
