import type { Content, IdAlgorithm } from '../base/content.ts';
import type { Context } from '../base/context.ts';
import type { EnmusterError } from '../base/errors.ts';
import type { Target } from '../model/target.ts';

/**
 * A host's files. Every method takes a batch, which the transport is free to pipeline, spread over connections or
 * send as one request; an empty batch costs nothing. Calls may overlap, and a small call must not wait for a long
 * upload to end (the lock's heartbeat depends on that, where the host allows a second connection).
 *
 * Paths use `/` and are relative to the site's root, which is `''`. Only paths in the target's `stateDir` can start
 * with `../` or `/`. `..` climbs the root's path as it is written, even if that is a link. Otherwise a link to a
 * folder, met on the way to a path, is followed.
 *
 * Failures are `EnmusterError`s. A broken or silent connection has the reason `transient`, and the next call
 * connects anew: retrying is the job of the wrapper in retrying.ts, not of the transport.
 */
export interface Transport {
  readonly capabilities: Capabilities;

  /** Why this host can't store the path under exactly that name, if we can tell without asking it. */
  refusesName(path: string): string | undefined;

  /**
   * Called when no state is found. If the root is missing: throws a `config` error that shows both where the other
   * reading of its path (absolute, or from the login folder) exists; else makes it with its parents, if `create`.
   */
  prepareRoot(create: boolean): Promise<void>;

  /**
   * `undefined` means proven absence (also below a file): "can't tell" throws, and a listing is never the proof,
   * since hosts hide dot files and cut listings short. A link is reported as such where the protocol can.
   * `mode` is wanted only if `withModes`, as it can cost a command.
   */
  stat(paths: readonly string[], withModes?: boolean): Promise<(RemoteStat | undefined)[]>;

  /**
   * Each folder's entries, dot files included if the host will show them; `undefined` for a missing folder. Times
   * may be coarser than `stat`'s and in the host's zone, but are given for folders too and are comparable with each
   * other. Throws on a name that is empty or holds `/`, and past `LIMITS.listingEntries`.
   */
  list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]>;

  /** Each result says whether the file exists; `false` is proven absence. */
  download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]>;

  /**
   * Writes each file straight to its path, whose folder exists and is never made, and returns what the host then
   * reports for it, with the `mtime` that `stat` would give. One refusal doesn't stop the others, unless the reason
   * is `full`. An error thrown by a file's content is that file's outcome, unchanged. A file cut off holds a prefix
   * of its content, with no holes. An abort rejects soon, with nothing left running, and the transport stays usable.
   */
  upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]>;

  /**
   * Runs the phases in order. The steps of one phase don't depend on each other, and are all tried. A failed step
   * that isn't `optional` stops the later phases. Returns the failures. If it throws, any of the steps may have run.
   * Phases may be empty. Those that only make folders may, where they follow one another, be tried as one.
   */
  apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]>;

  /** Content ids worked out on the host. `undefined` where that can't be done: the caller then downloads. */
  hash?(files: readonly { path: string; algorithm: IdAlgorithm }[]): Promise<(string | undefined)[]>;

  /**
   * The CRC-32 of each whole block of each file: four bytes each, big-endian. `undefined` where the host can't tell.
   * Present if `capabilities.deltas`.
   */
  blockSums?(files: readonly BlocksOf[], signal?: AbortSignal): Promise<(Buffer | undefined)[]>;

  /**
   * Builds each file at `draftOf(patch)`, works out its id there, and only if that is right renames it to its path,
   * with the outcome of an upload. Either way the patch and the draft are then removed. If it throws, the host may still
   * be at work. Present if `capabilities.deltas`.
   */
  assemble?(files: readonly Assembly[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]>;

  /** Present if `capabilities.links`. */
  readLinks?(paths: readonly string[]): Promise<string[]>;

  /** Present where commands can run. Resolves to the exit status. No time-out applies while the host is alive. */
  run?(command: RemoteCommand): Promise<number>;

  /** Empties PHP's OPcache. Present where the transport is PHP. */
  refreshCode?(): Promise<CodeCache | undefined>;

  /** A hint that writes will soon follow: further connections may open meanwhile. */
  warmUp?(): void;

  /** Never throws, and doesn't wait for the host's goodbye. */
  close(): Promise<void>;
}

/** Connects, verifies the host and logs in. Each transport's index.ts exports one as `open`. */
export type OpenTransport = (target: Target, context: Context) => Promise<Transport>;

export interface Capabilities {
  readonly protocol: 'file' | 'ftp' | 'sftp' | 'shell' | 'webdav' | 'receiver';
  /** The `symlink` step and `readLinks` work. */
  readonly links: boolean;
  /** The `copy` step works, and a `rename` over a link replaces it in one step. */
  readonly copies?: boolean;
  /** The `write` step works. */
  readonly writes?: boolean;
  /** `assemble` and `blockSums` work. */
  readonly deltas?: DeltaCosts;
  /** `Upload.offset` works, on at least most servers; one that refuses it gets the whole file. */
  readonly resume: boolean;
  /** The `removeTree` step works, in one round trip. */
  readonly removeTree: boolean;
  /** The `chgrp` step is worth a try. */
  readonly groups?: boolean;
  /** Site paths that belong to the transport (the receiver's script and data), to be left alone. */
  readonly ownPaths?: readonly string[];
  /** Present if the transport itself resets PHP's OPcache, where it may, after each batch that changes code. */
  readonly codeCache?: CodeCache;
  /** `run` needs a receiver that doesn't answer just now: along with the rest of the site, or alone. */
  readonly receiverDown?: 'with the site' | 'alone';
}

/** What building takes the host for each file and each piece, as the bytes that a link would carry in that time. */
export interface DeltaCosts {
  readonly fileBytes: number;
  readonly pieceBytes: number;
}

/** How the host's OPcache is set. */
export interface CodeCache {
  readonly enabled: boolean;
  /** Whether a script of ours can empty it. */
  readonly resets: boolean;
  /** How long PHP takes to notice a changed file by itself; `null` if it never does. */
  readonly seconds: number | null;
}

export type Outcome<T> = T | EnmusterError;

export interface RemoteStat {
  readonly kind: 'file' | 'folder' | 'link';
  /** Meaningless for a folder. */
  readonly size: number;
  /** Whole seconds since 1970. Absent if the host won't tell it to the second. */
  readonly mtime?: number;
  /** Permission bits. */
  readonly mode?: number;
  /** As the host calls it, mostly by a number. Told along with `mode`. */
  readonly group?: string;
  /** A folder that gives its group to what is made in it. */
  readonly setgid?: true;
}

export interface ListedEntry extends RemoteStat {
  readonly name: string;
}

export interface Download {
  readonly path: string;
  /** Called anew for each try. `chunks` throws if the transfer is cut; what `consume` throws is the outcome. */
  consume(chunks: AsyncIterable<Buffer>): Promise<void>;
}

export interface Upload {
  readonly path: string;
  readonly content: Content;
  /** The host already holds exactly this many of the first bytes. */
  readonly offset?: number;
  /** Permission bits. Absent: the host's default for a new file (its umask), or those of the file overwritten. */
  readonly mode?: number;
  /** Seconds since 1970. Absent: the time of writing, by the host's clock. */
  readonly mtime?: number;
}

export interface BlocksOf {
  readonly path: string;
  readonly blockBytes: number;
}

/** Without a `mode`, the file gets the host's default for a new one. */
export interface Assembly extends Pick<Upload, 'path' | 'mode' | 'mtime'> {
  /** The file that the patch takes ranges from. It is only read. */
  readonly base: string;
  /** An uploaded file from `patchOf`, in the folder of `path`. */
  readonly patch: string;
  /** The content id and size that the result must have. */
  readonly id: string;
  readonly size: number;
}

export interface Uploaded extends RemoteStat {
  /** The bytes arrived, but the host would not take these. */
  readonly refused?: readonly ('mode' | 'mtime')[];
}

export type Step = StepAction & { readonly optional?: boolean };

export type StepAction =
  /** Makes one folder, never its parents. Succeeds if a folder, or a link to one, is there already. */
  | { readonly op: 'mkdir'; readonly path: string }
  /**
   * Renames a file, link or folder atomically; of two clients that rename the same `from`, exactly one succeeds.
   * `to` is expected to be free. It fails if `from` is missing or `to` is a folder with something in it.
   */
  | { readonly op: 'rename'; readonly from: string; readonly to: string }
  /**
   * Puts the file `from` at `to`, and keeps what was there at `backup`, which is free, with its time and mode unless
   * the host's way of copying drops them. A missing `to` is fine. `to` is never empty where the protocol can link or
   * copy; otherwise the two renames go together. On failure, also with `from` missing, `to` is as it was and `backup`
   * is free. Where the second of two renames could succeed without the first, an `irreplaceable` file must be there,
   * and is seen to be in its backup first.
   */
  | {
      readonly op: 'replace';
      readonly from: string;
      readonly to: string;
      readonly backup: string;
      readonly irreplaceable?: boolean;
    }
  /** Removes a file or link. Succeeds if it is gone already. */
  | { readonly op: 'remove'; readonly path: string }
  /** Removes a folder only if it is proved empty, and never a link to one; else fails. Succeeds if it is gone. */
  | { readonly op: 'rmdir'; readonly path: string }
  /** Removes a folder with all in it, following no link. Only used within `stateDir`. Succeeds if it is gone. */
  | { readonly op: 'removeTree'; readonly path: string }
  /** A folder's mode may have the setgid bit, which only hosts with `groups` can set. */
  | { readonly op: 'chmod'; readonly path: string; readonly mode: number }
  | { readonly op: 'chgrp'; readonly path: string; readonly group: string }
  /** Sets a private file's time. A host that can't may give it the present instead, so look afterwards. */
  | { readonly op: 'touch'; readonly path: string; readonly mtime: number }
  /** Copies a file, with its mode and time, to a free path. With `mayLink`, a hard link is tried first. */
  | { readonly op: 'copy'; readonly from: string; readonly to: string; readonly mayLink?: boolean }
  /** Makes a small file at a free path, where an upload between two batches would cost two round trips. */
  | { readonly op: 'write'; readonly path: string; readonly hex: string }
  /** `path` is free. */
  | { readonly op: 'symlink'; readonly path: string; readonly target: string };

export interface StepFailure {
  /** The very object that was passed in. */
  readonly step: Step;
  readonly error: EnmusterError;
}

export interface RemoteCommand {
  /** A line for the host's shell, or a program and its arguments, where `php` means the host's PHP CLI. */
  readonly command: string | readonly string[];
  /** A site path. */
  readonly folder: string;
  readonly env: Readonly<Record<string, string>>;
  readonly stdin: Buffer;
  /** Standard output and error. */
  onOutput(text: string): void;
}
