import { inBackground, mapLimit, together } from '../../base/concurrency.ts';
import { ancestorsOf, foldPath } from '../../base/paths.ts';
import { applyInPhases } from '../phases.ts';
import { stepFailure } from '../posix-host.ts';
import type { RemoteStat, Step, StepFailure } from '../transport.ts';
import { asRefusal, hasStatus, type SftpClient, SftpRefusal } from './client.ts';
import { Copier } from './copy.ts';
import { attributes, STATUS } from './packets.ts';
import { listFolder } from './read.ts';

type Replace = Extract<Step, { op: 'replace' }>;

/** The first half of a `replace`, which changes nothing that is live. */
interface Preparation {
  readonly source: RemoteStat | undefined | SftpRefusal;
  readonly old: RemoteStat | undefined | SftpRefusal;
  /** The backup has been seen to be there, as a hard link. */
  readonly linked: boolean;
}

const PARALLEL = 4096;
const HARDLINK = 'hardlink@openssh.com';
export const POSIX_RENAME = 'posix-rename@openssh.com';

/** One `apply`, at one round trip a phase: the backups of a phase are linked while the one before it runs. */
export class StepRunner {
  private readonly ahead = new Map<Replace, Promise<Preparation>>();
  private copier?: Copier;

  constructor(
    private readonly client: SftpClient,
    private readonly at: (path: string) => string,
  ) {}

  async apply(allPhases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const phases = this.bursts(allPhases);
    let next = 0;
    const failures = await applyInPhases(phases, async (steps) => {
      const running = mapLimit(steps, PARALLEL, (step) =>
        this.perform(step).then(
          () => [],
          (error) => [this.failureOf(step, asRefusal(error))],
        ),
      );
      for (const step of untouchedBy(steps, phases[++next] ?? []).slice(0, PARALLEL)) {
        this.ahead.set(step, inBackground(this.prepare(step)));
      }
      return (await running).flat();
    });
    await together([...this.ahead].map(async ([step, preparation]) => this.dropLink(step, await preparation)));
    return failures;
  }

  private failureOf(step: Step, { code, message }: SftpRefusal): StepFailure {
    const { error } = stepFailure(step, message);
    const hint = 'If its folder is a link: rclone follows none unless it is started with --copy-links.';
    return { step, error: this.client.isRclone && code === STATUS.NO_SUCH_FILE ? error.with({ hint }) : error };
  }

  /** OpenSSH works in order, so there is no need to wait for a phase of single requests that may fail, nor between folders. */
  private bursts(phases: readonly (readonly Step[])[]): Step[][] {
    const bursts: Step[][] = [];
    for (const steps of phases.filter(({ length }) => length > 0)) {
      const last = this.client.isOpenSsh ? bursts.at(-1) : undefined;
      const joins =
        last?.every(({ op, optional }) => optional && op !== 'replace') ||
        (last?.every(isMkdir) && steps.every(isMkdir));
      bursts.push([...((joins && bursts.pop()) || []), ...steps]);
    }
    return bursts;
  }

  private async perform(step: Step): Promise<void> {
    const { client, at } = this;
    switch (step.op) {
      case 'mkdir':
        return this.unlessDone(client.run('MKDIR', at(step.path), ...attributes.none), at(step.path), 'folder');
      case 'rename':
        return this.rename(at(step.from), at(step.to));
      case 'replace':
        return this.replace(step);
      case 'remove':
        return client.run('REMOVE', at(step.path)).catch(async (error) => {
          if (!hasStatus(error, STATUS.NO_SUCH_FILE) && (await client.stat(at(step.path)))) throw error;
        });
      case 'rmdir':
        // Gateways to object stores remove a folder with all in it.
        if (!client.isOpenSsh && (await listFolder(client, step.path, at(step.path)))?.length) {
          throw new SftpRefusal(STATUS.FAILURE, 'The folder is not empty.');
        }
        return this.unlessDone(client.run('RMDIR', at(step.path)), at(step.path), undefined);
      case 'removeTree':
        throw new SftpRefusal(STATUS.FAILURE, 'SFTP cannot remove a whole folder.');
      case 'chgrp':
        return client.run('SETSTAT', at(step.path), ...attributes.group(step.group));
      case 'chmod':
        return this.chmod(at(step.path), step.mode);
      case 'touch':
        return client.run('SETSTAT', at(step.path), ...attributes.time(step.mtime));
      case 'copy':
        if (step.mayLink && !(await client.run('EXTENDED', HARDLINK, at(step.from), at(step.to)).catch(asRefusal)))
          return;
        this.copier ??= new Copier(client);
        return this.copier.copy(at(step.from), at(step.to));
      case 'write':
        throw new RangeError('SFTP has no write step.');
      case 'symlink':
        return this.symlink(at(step.path), step.target);
    }
  }

  /** rclone says yes, and changes nothing. */
  private async chmod(path: string, mode: number): Promise<void> {
    await this.client.run('SETSTAT', path, ...attributes.mode(mode));
    const found = this.client.isOpenSsh ? undefined : await this.client.stat(path, 'STAT');
    if (found?.mode !== undefined && found.mode !== (mode & 0o777)) {
      throw new SftpRefusal(STATUS.FAILURE, 'The mode did not change.');
    }
  }

  /** A refusal is no failure if the path is as wanted. Asking at once spares a round trip. */
  private async unlessDone(request: Promise<void>, path: string, wanted: 'folder' | undefined): Promise<void> {
    const looking = inBackground(this.client.stat(path, wanted ? 'STAT' : 'LSTAT'));
    const refusal = await request.catch(asRefusal);
    if (!refusal) return;
    const found = await looking.catch(asRefusal);
    if (found instanceof SftpRefusal || found?.kind !== wanted) throw refusal;
  }

  /** OpenSSH's plain RENAME is a link and an unlink, and replaces nothing. */
  private rename(from: string, to: string): Promise<undefined> {
    const { client } = this;
    return client.extensions.has(POSIX_RENAME)
      ? client.run('EXTENDED', POSIX_RENAME, from, to)
      : client.run('RENAME', from, to);
  }

  /** OpenSSH takes the draft's two arguments the other way round. */
  private symlink(path: string, target: string): Promise<undefined> {
    return this.client.run('SYMLINK', target, path);
  }

  private async prepare({ from, to, backup }: Replace): Promise<Preparation> {
    const { client, at } = this;
    const canLink = client.extensions.has(HARDLINK) && client.extensions.has(POSIX_RENAME);
    const look = () => client.stat(at(backup)).catch(asRefusal);
    const [source, old, linkRefusal, seen] = await together([
      client.stat(at(from)).catch(asRefusal),
      client.stat(at(to)).catch(asRefusal),
      canLink ? client.run('EXTENDED', HARDLINK, at(to), at(backup)).catch(asRefusal) : true,
      canLink ? look() : undefined,
    ]);
    // rclone says yes to a link, and makes none. A server that works out of order may have looked too soon.
    const kept = linkRefusal ? undefined : (seen ?? (await look()));
    return { source, old, linked: kept !== undefined && !(kept instanceof SftpRefusal) };
  }

  private async replace(step: Replace): Promise<void> {
    const preparing = this.ahead.get(step) ?? this.prepare(step);
    this.ahead.delete(step);
    const preparation = await preparing;
    const { source, old, linked } = preparation;
    const [from, to, backup] = [this.at(step.from), this.at(step.to), this.at(step.backup)];
    try {
      if (source instanceof SftpRefusal) throw source;
      if (old instanceof SftpRefusal) throw old;
      if (!source) throw new SftpRefusal(STATUS.NO_SUCH_FILE, `No such file: ${step.from}`);
      if (old?.kind === 'folder') throw new SftpRefusal(STATUS.FAILURE, 'A folder is in the way.');
      if (old && !linked) return await this.swap(from, to, backup);
      if (old?.kind === 'link' && this.client.isOpenSsh) await this.keepLink(to, backup);
      await this.rename(from, to);
    } catch (error) {
      // After a break, the backup may be all that is left of the old file.
      if (error instanceof SftpRefusal) await this.dropLink(step, preparation);
      throw error;
    }
  }

  /** macOS's link() follows a symbolic link. */
  private async keepLink(path: string, backup: string): Promise<void> {
    if ((await this.client.stat(backup))?.kind === 'link') return;
    const [[target = ''] = []] = (await this.client.names('READLINK', path)) ?? [];
    await this.client.run('REMOVE', backup);
    await this.symlink(backup, target);
  }

  /**
   * With OpenSSH both renames go together, as its plain kind fails rather than overwrite if the first did. Others,
   * such as rclone, overwrite, so the second waits until the backup is seen.
   */
  private async swap(from: string, to: string, backup: string): Promise<void> {
    const { client } = this;
    const [notAside, placed, seen] = await together([
      this.rename(to, backup).catch(asRefusal),
      client.isOpenSsh &&
        client.run('RENAME', from, to).then(
          () => true,
          (error) => !asRefusal(error),
        ),
      client.stat(backup).catch(asRefusal),
    ]);
    if (notAside) throw notAside;
    if (placed) return;
    try {
      const isKept = (seen && !(seen instanceof SftpRefusal)) || (await client.stat(backup));
      if (!isKept) throw new SftpRefusal(STATUS.FAILURE, 'The old file did not arrive in its backup.');
      await this.rename(from, to);
    } catch (error) {
      if (error instanceof SftpRefusal) await this.rename(backup, to).catch(asRefusal);
      throw error;
    }
  }

  private async dropLink({ backup }: Replace, { linked }: Preparation): Promise<void> {
    if (linked) await this.client.run('REMOVE', this.at(backup)).catch(asRefusal);
  }
}

function isMkdir({ op }: Step): boolean {
  return op === 'mkdir';
}

/** The replacements among `later` whose paths no step that goes before them can change. */
function untouchedBy(earlier: readonly Step[], later: readonly Step[]): Replace[] {
  const replacements = later.filter((step) => step.op === 'replace');
  if (replacements.length === 0) return [];
  const pathsOf = (step: Step) =>
    ('path' in step ? [step.path] : [step.from, step.to, ...('backup' in step ? [step.backup] : [])]).map(foldPath);
  const touched = new Set([...earlier, ...later.filter(({ op }) => op !== 'replace')].flatMap(pathsOf));
  const isTouched = (path: string) => touched.has(path) || ancestorsOf(path).some((folder) => touched.has(folder));
  return replacements.filter((step) => !pathsOf(step).some(isTouched));
}
