import { constants, createReadStream, type Stats } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { mapLimit } from '../../base/concurrency.ts';
import { codeOf, EnmusterError, type ErrorKind, messageOf, throwIfAborted } from '../../base/errors.ts';
import { isAbsence } from '../../base/files.ts';
import { forWindows, runProgram } from '../../base/programs.ts';
import { limiterOf, type RateLimiter } from '../../net/rate.ts';
import { checkListing } from '../listing-limit.ts';
import { applyInPhases, subjectOf } from '../phases.ts';
import { accessOf, withSetgidOf } from '../posix-host.ts';
import { FULL } from '../refusals.ts';
import type {
  Capabilities,
  Download,
  ListedEntry,
  OpenTransport,
  Outcome,
  RemoteCommand,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
  Uploaded,
} from '../transport.ts';

const PARALLEL = 16;
const WINDOWS = process.platform === 'win32';
const NOT_ON_WINDOWS = /[<>:"|?*\\\p{Cc}]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|com\d|lpt\d)(\.|\/|$)/iu;

export const open: OpenTransport = async (target, context) =>
  new FolderTransport(target.connection.path, context.env, limiterOf(target.network), target.folderMode);

/** A local or mounted folder. */
export class FolderTransport implements Transport {
  readonly capabilities: Capabilities = {
    protocol: 'file',
    links: !WINDOWS,
    copies: !WINDOWS,
    resume: true,
    removeTree: true,
    groups: !WINDOWS,
  };

  constructor(
    private readonly root: string,
    private readonly env: Readonly<Record<string, string | undefined>> = {},
    private readonly limiter?: RateLimiter,
    private readonly folderMode?: number,
  ) {}

  refusesName(path: string): string | undefined {
    return WINDOWS && NOT_ON_WINDOWS.test(path) ? 'Windows does not allow this name' : undefined;
  }

  async prepareRoot(create: boolean): Promise<void> {
    if (!create) return;
    const first = await fs.mkdir(this.root, { recursive: true }).catch((error) => {
      throw failure('upload', 'create', this.root, error);
    });
    if (!first || this.folderMode === undefined || WINDOWS) return;
    for (let path = resolve(this.root); path.length >= resolve(first).length; path = dirname(path)) {
      await this.apply([[{ op: 'chmod', path, mode: withSetgidOf(await this.statOne(path), this.folderMode) }]]);
    }
  }

  stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    return mapLimit(paths, PARALLEL, (path) => this.statOne(path));
  }

  list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    return mapLimit(folders, PARALLEL, async (folder) => {
      const names = await fs.readdir(this.at(folder)).catch((error) => {
        if (isAbsence(error)) return undefined;
        throw failure('download', 'list', folder, error);
      });
      if (!names) return undefined;
      checkListing(folder, names.length);
      const stats = await this.stat(names.map((name) => resolve(this.at(folder), name)));
      return names.flatMap((name, index): ListedEntry[] => {
        if (stats[index]) return [{ name, ...stats[index] }];
        // A name that is not UTF-8 can't be asked for by this spelling, but callers must know that it is there.
        return name.includes('\uFFFD') ? [{ name, kind: 'file', size: 0 }] : [];
      });
    });
  }

  download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    return mapLimit(files, PARALLEL, async ({ path, consume }) => {
      throwIfAborted(signal);
      let handle: fs.FileHandle | undefined;
      try {
        handle = await fs.open(this.at(path));
        await consume(createReadStream('', { fd: handle, autoClose: false, signal }));
        return true;
      } catch (error) {
        throwIfAborted(signal);
        return !handle && isAbsence(error) ? false : failure('download', 'read', path, error);
      } finally {
        await handle?.close();
      }
    });
  }

  upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    let full: EnmusterError | undefined;
    return mapLimit(files, PARALLEL, async (file) => {
      throwIfAborted(signal);
      try {
        return full ?? (await this.write(file, signal));
      } catch (cause) {
        throwIfAborted(signal);
        const error = failure('upload', 'write', file.path, cause);
        if (error.details.reason === 'full') full = error;
        return error;
      }
    });
  }

  apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    return applyInPhases(phases, async (steps) => {
      const failures = await mapLimit(steps, PARALLEL, (step) =>
        this.perform(step).then(
          () => [],
          (cause) => [{ step, error: failure('upload', step.op, subjectOf(step), cause) }],
        ),
      );
      return failures.flat();
    });
  }

  readLinks(paths: readonly string[]): Promise<string[]> {
    return mapLimit(paths, PARALLEL, (path) =>
      fs.readlink(this.at(path)).catch((error) => {
        throw failure('download', 'read the link', path, error);
      }),
    );
  }

  async run({ command, folder, env, stdin, onOutput }: RemoteCommand): Promise<number> {
    const cwd = this.at(folder);
    const local = WINDOWS ? forWindows(command, cwd) : { command, env: {} };
    return runProgram(local.command, { cwd, env: { ...this.env, ...env, ...local.env }, stdin, onOutput });
  }

  async close(): Promise<void> {}

  private at(path: string): string {
    return resolve(this.root, path);
  }

  private async statOne(path: string): Promise<RemoteStat | undefined> {
    try {
      return describe(await (path === '' ? fs.stat : fs.lstat)(this.at(path)));
    } catch (error) {
      if (isAbsence(error)) return undefined;
      throw failure('download', 'look at', path, error);
    }
  }

  private async write({ path, content, offset = 0, mode, mtime }: Upload, signal?: AbortSignal): Promise<Uploaded> {
    const handle = await fs.open(this.at(path), offset > 0 ? 'a' : 'w', mode === undefined ? 0o666 : mode | 0o200);
    try {
      for await (const chunk of content.open(offset)) {
        for await (const slice of this.limiter?.pace(chunk) ?? [chunk]) {
          throwIfAborted(signal);
          await handle.writeFile(slice);
        }
      }
      const refused: ('mode' | 'mtime')[] = [];
      if (mode !== undefined) await handle.chmod(mode).catch(() => refused.push('mode'));
      if (mtime !== undefined) await handle.utimes(mtime, mtime).catch(() => refused.push('mtime'));
      return { ...describe(await handle.stat()), refused };
    } finally {
      await handle.close();
    }
  }

  private async perform(step: Step): Promise<void> {
    switch (step.op) {
      case 'mkdir':
        return fs.mkdir(this.at(step.path)).catch(async (error) => {
          if (codeOf(error) !== 'EEXIST' || !(await fs.stat(this.at(step.path))).isDirectory()) throw error;
        });
      case 'rename':
        return fs.rename(this.at(step.from), this.at(step.to));
      case 'replace':
        return replace(this.at(step.from), this.at(step.to), this.at(step.backup));
      case 'remove':
        return fs.unlink(this.at(step.path)).catch(unlessAbsent);
      case 'rmdir':
        return fs.rmdir(this.at(step.path)).catch((error) => {
          if (codeOf(error) !== 'ENOENT') throw error;
        });
      case 'removeTree':
        return fs.rm(this.at(step.path), { recursive: true, force: true });
      case 'chgrp':
        return fs.chown(this.at(step.path), -1, Number(step.group));
      case 'chmod':
        return fs.chmod(this.at(step.path), step.mode);
      case 'touch':
        return fs.utimes(this.at(step.path), step.mtime, step.mtime);
      case 'copy':
        return copy(this.at(step.from), this.at(step.to), step.mayLink);
      case 'write':
        return fs.writeFile(this.at(step.path), step.hex, { encoding: 'hex', flag: 'wx' });
      case 'symlink':
        return fs.symlink(step.target, this.at(step.path));
    }
  }
}

async function replace(from: string, to: string, backup: string): Promise<void> {
  const old = await fs.lstat(to).catch(unlessAbsent);
  // macOS's link() follows a symbolic link, so those are made anew.
  if (old?.isSymbolicLink()) await fs.symlink(await fs.readlink(to), backup);
  else if (old) await copy(to, backup, true);
  await fs.rename(from, to).catch(async (error) => {
    if (old) await fs.unlink(backup).catch(() => {});
    throw error;
  });
}

async function copy(from: string, to: string, mayLink = false): Promise<void> {
  if (
    mayLink &&
    (await fs.link(from, to).then(
      () => true,
      () => false,
    ))
  )
    return;
  const { atime, mtime, gid } = await fs.stat(from);
  await fs.copyFile(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
  await fs.chown(to, -1, gid).catch(() => {});
  await fs.utimes(to, atime, mtime);
}

function unlessAbsent(error: unknown): undefined {
  if (isAbsence(error)) return undefined;
  throw error;
}

function describe(stats: Stats): RemoteStat {
  return {
    kind: stats.isDirectory() ? 'folder' : stats.isSymbolicLink() ? 'link' : 'file',
    size: stats.size,
    mtime: Math.floor(stats.mtimeMs / 1000),
    ...(WINDOWS ? {} : accessOf(stats.isDirectory() ? 'folder' : 'file', stats.mode, stats.gid)),
  };
}

function failure(kind: ErrorKind, action: string, path: string, cause: unknown): EnmusterError {
  if (cause instanceof EnmusterError) return cause;
  const reason = FULL.test(codeOf(cause) ?? '') ? 'full' : undefined;
  return new EnmusterError(kind, `Could not ${action} ${path}.`, { path, reply: messageOf(cause), reason, cause });
}
