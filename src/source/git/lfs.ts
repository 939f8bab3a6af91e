import { createHash } from 'node:crypto';
import { copyFile, mkdir, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { together } from '../../base/concurrency.ts';
import { collect, startBlobHash } from '../../base/content.ts';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import type { Git } from '../../base/git.ts';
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

/** git-lfs installs hooks and settings wherever it runs, so it gets a folder for those, and in a dry run a repository. */
async function fetchObject(
  git: Git,
  store: GitStore,
  pointer: Buffer,
  path: string,
  scratch: Scratch,
): Promise<string> {
  const folder = await scratch.newFolder();
  const settings = [`core.hooksPath=${join(folder, 'hooks')}`, 'lfs.fetchinclude=', 'lfs.fetchexclude='];
  const standIn = scratch.readOnly ? { GIT_DIR: folder, GIT_COMMON_DIR: undefined } : {};
  if (scratch.readOnly) {
    await together([
      mkdir(join(folder, 'objects')),
      mkdir(join(folder, 'refs')),
      copyFile(join(store.gitFolder, 'HEAD'), join(folder, 'HEAD')),
      copyFile(join(store.commonFolder, 'config'), join(folder, 'config')),
    ]);
  }
  const args = [...settings.flatMap((setting) => ['-c', setting]), 'lfs', 'smudge', '--', path];
  const env = { ...standIn, GIT_LFS_SKIP_SMUDGE: '0' };
  return (await scratch.spool(git.stream(args, { input: pointer, env }))).file;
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
    const file = store.git && (await fetchObject(store.git, store, text, path, scratch));
    const fetched = file && (await objectIn(file, pointer));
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
