import type { IdAlgorithm } from '../../base/content.ts';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import { checkEntry, refusal } from '../posix-host.ts';
import type {
  Assembly,
  BlocksOf,
  ListedEntry,
  Outcome,
  RemoteStat,
  Step,
  StepFailure,
  Upload,
  Uploaded,
} from '../transport.ts';
import { ShellEnded } from './channel.ts';
import { type Compressor, GZIP, startZstd } from './compression.ts';
import {
  argumentsOf,
  assemblyArguments,
  type Dialect,
  failuresIn,
  fieldsOf,
  refusedIn,
  statOrThrow,
  uploadOutcome,
} from './dialect.ts';
import { hashWithTools } from './sh.ts';
import { COMMON_LIBRARY } from './sh-library.ts';
import type { Shells } from './shells.ts';
import { readAhead, streamInto } from './stream.ts';

/** For less, starting a compressor costs more than it saves. */
const WORTH_ZSTD_BYTES = 2 * 1024 * 1024;
const MAX_SHARED = 254;
const BEYOND_ASCII = /[\x80-\uffff]/;

export class PerlDialect implements Dialect {
  constructor(
    private readonly shells: Shells,
    private readonly at: (path: string) => string,
  ) {}

  async stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    const fields = await this.askAbout('stat', paths);
    return paths.map((path, index) => statOrThrow(fields[index], path));
  }

  async list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    const fields = await this.askAbout('list', folders);
    let next = 0;
    return folders.map((folder) => {
      const head = fields[next++] ?? '';
      if (head === '-') return undefined;
      if (!/^\d+$/.test(head)) throw refusal('download', 'list', folder, head.slice(1));
      const entries: ListedEntry[] = [];
      for (let left = Number(head); left > 0; left--) {
        const name = fields[next++] ?? '';
        checkEntry(folder, name, Number(head));
        const stat = statOrThrow(fields[next++], childOf(folder, name));
        if (stat) entries.push({ name, ...stat });
      }
      return entries;
    });
  }

  async readLinks(paths: readonly string[]): Promise<string[]> {
    const fields = await this.askAbout('readlink', paths);
    return paths.map((path, index) => {
      const field = fields[index] ?? '';
      if (field.startsWith('=')) return field.slice(1);
      throw refusal('download', 'read the link', path, field.slice(1));
    });
  }

  async hash(files: readonly { path: string; algorithm: IdAlgorithm }[]): Promise<(string | undefined)[]> {
    const records = files.map(({ path, algorithm }) => [this.at(path), algorithm.slice('sha'.length)]);
    const ids = fieldsOf(await this.ask('hash', records));
    return ids.length === 0 ? hashWithTools(this.shells, this.at, files) : files.map((_, n) => ids[n] || undefined);
  }

  async blockSums(files: readonly BlocksOf[]): Promise<(Buffer | undefined)[]> {
    const records = files.map(({ path, blockBytes }) => [this.at(path), `${blockBytes}`]);
    const fields = fieldsOf(await this.ask('sums', records));
    return files
      .map((_, index) => fields[index] ?? '-')
      .map((text) => (text === '-' ? undefined : Buffer.from(text, 'base64')));
  }

  async assemble(files: readonly Assembly[]): Promise<Outcome<Uploaded>[]> {
    const records = files.map((file) => [...assemblyArguments(file, this.at), `${file.mtime ?? ''}`]);
    const fields = fieldsOf(await this.ask('assemble', [[`${COMMON_LIBRARY}\n_hash "$@"`], ...records]));
    return files.map(({ path }, index) => uploadOutcome(fields[index * 2], path, refusedIn(fields[index * 2 + 1])));
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const recordOf = (step: Step) => [step.optional ? '1' : '', ...argumentsOf(step, this.at)];
    const records = phases.flatMap((steps) => [...steps.map(recordOf), ['']]);
    return failuresIn(await this.ask('apply', records), phases.flat());
  }

  async upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    const outcomes = new Map<Upload, Outcome<Uploaded>>();
    let full: EnmusterError | undefined;
    // The program stops at a failed write, so that the rest of a large file is not sent for nothing.
    for (let left = files; left.length > 0; ) {
      const unreadable = new Map<Upload, EnmusterError>();
      const frames = this.frames(left, unreadable);
      const compressor = await this.compressorFor(left);
      const { fields, broken } = await this.shells
        .useUp(async (shell) => {
          const result = await streamInto(shell, `${compressor.decoder} | _perl upload`, frames, signal, compressor);
          const fields = fieldsOf(result.output);
          const explained = fields.length >= left.length * 2 || fields.at(-2)?.startsWith('!');
          return { fields, broken: result.broken ?? (explained ? undefined : new ShellEnded(shell.errorOutput)) };
        })
        .finally(compressor.close);
      if (broken instanceof ShellEnded) this.shells.keepsToGzip = true;
      const answered = left.slice(0, Math.floor(fields.length / 2));
      for (const [index, file] of answered.entries()) {
        const refused = refusedIn(fields[index * 2 + 1]);
        const outcome = unreadable.get(file) ?? uploadOutcome(fields[index * 2], file.path, refused);
        if (outcome instanceof EnmusterError && outcome.details.reason === 'full') full = outcome;
        outcomes.set(file, outcome);
      }
      left = left.slice(answered.length);
      const stop = full ?? broken;
      if (stop) return files.map((file) => outcomes.get(file) ?? stop);
    }
    return files.map((file) => outcomes.get(file) as Outcome<Uploaded>);
  }

  private async compressorFor(files: readonly Upload[]): Promise<Compressor> {
    const bytes = files.reduce((sum, { content }) => sum + content.size, 0);
    const mayPay = bytes > WORTH_ZSTD_BYTES && this.shells.tools.has('zstd') && !this.shells.keepsToGzip;
    return (mayPay && (await startZstd())) || GZIP;
  }

  private async *frames(files: readonly Upload[], unreadable: Map<Upload, EnmusterError>): AsyncIterable<Buffer[]> {
    let framing = '';
    for (const [file, chunks] of readAhead(files)) {
      framing += `${field(this.at(file.path))}${file.offset ?? 0}\0${file.mode?.toString(8) ?? ''}\0`;
      try {
        for await (const chunk of chunks) {
          if (chunk.length === 0) continue;
          yield [Buffer.from(`${framing}${chunk.length}\0`), chunk];
          framing = '';
        }
      } catch (error) {
        unreadable.set(file, asEnmusterError(error, 'local-file'));
      }
      framing += `0\0${file.mtime ?? ''}\0`;
    }
    yield [Buffer.from(`${framing}\0`)];
  }

  private async askAbout(task: string, paths: readonly string[]): Promise<string[]> {
    const records = paths.map((path) => [this.at(path)]);
    return fieldsOf(await this.ask(task, records));
  }

  private ask(task: string, records: readonly (readonly string[])[]): Promise<string> {
    // If Perl failed, the shell must not go on to read the records as commands.
    return this.shells.ask((mark) => `_perl ${task} || exit; ${mark}`, undefined, encodeRecords(records));
  }
}

function field(text: string): string {
  if (text.includes('\0')) throw new RangeError('A path cannot hold a NUL character.');
  return `${text}\0`;
}

/** Paths in a batch share long prefixes, and sending those once makes it a fraction of the size. */
function encodeRecords(records: readonly (readonly string[])[]): Buffer {
  const above: string[] = [];
  let encoded = '';
  for (const record of records) {
    encoded += `${record.length}\0`;
    record.forEach((text, column) => {
      const bytes = BEYOND_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
      const shared = Math.min(sharedLength(above[column] ?? '', bytes), MAX_SHARED);
      above[column] = bytes;
      encoded += String.fromCharCode(shared + 1) + field(bytes.slice(shared));
    });
  }
  return Buffer.from(`${encoded}0\0`, 'latin1');
}

/** In whole folders, which is quick to find. */
function sharedLength(above: string, text: string): number {
  if (above === text) return text.length;
  let slash = above.lastIndexOf('/');
  while (slash > 0 && !text.startsWith(above.slice(0, slash + 1))) slash = above.lastIndexOf('/', slash - 1);
  return slash > 0 ? slash + 1 : 0;
}
