import type { IdAlgorithm } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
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
import {
  argumentsOf,
  assemblyArguments,
  type Dialect,
  failuresIn,
  fieldsOf,
  refusedIn,
  statOrThrow,
  touchStamp,
  uploadOutcome,
} from './dialect.ts';
import { quote } from './quote.ts';
import { COMMON_LIBRARY, SH_LIBRARY } from './sh-library.ts';
import { statFields, statLines } from './sh-stat.ts';
import { type GroupSize, ShUpload } from './sh-upload.ts';
import type { Shells } from './shells.ts';

type At = (path: string) => string;

export class ShDialect implements Dialect {
  constructor(
    private readonly shells: Shells,
    private readonly at: At,
    private readonly groupSize: GroupSize,
  ) {}

  async stat(paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
    if (paths.length === 0) return [];
    const fields = statFields(fieldsOf(await this.run(statLines(paths.map(this.at)))));
    if (!fields)
      throw new EnmusterError('download', 'Files changed while the host looked at them.', { reason: 'transient' });
    return paths.map((path, index) => statOrThrow(fields[index], path));
  }

  async list(folders: readonly string[]): Promise<(ListedEntry[] | undefined)[]> {
    const fields = fieldsOf(await this.run(folders.map((folder) => `_list ${quote(this.at(folder))}`)));
    const listings = folders.map((folder, index) => {
      const field = fields[index] ?? '!';
      if (field === '!') throw refusal('download', 'list', folder, 'Permission denied');
      const names = field === '-' ? undefined : field.split('/').slice(0, -1);
      for (const name of names ?? []) checkEntry(folder, name, names?.length ?? 0);
      return names;
    });
    const stats = await this.stat(
      folders.flatMap((folder, n) => listings[n]?.map((name) => childOf(folder, name)) ?? []),
    );
    let next = 0;
    return listings.map((names) =>
      names?.flatMap((name) => {
        const stat = stats[next++];
        return stat ? [{ name, ...stat }] : [];
      }),
    );
  }

  async readLinks(paths: readonly string[]): Promise<string[]> {
    const fields = fieldsOf(await this.run(paths.map((path) => `_readlink ${quote(this.at(path))}`)));
    return paths.map((path, index) => {
      const text = fields[index * 2] ?? '';
      if (fields[index * 2 + 1] === '=') return text.replace(/\n$/, '');
      throw refusal('download', 'read the link', path, text || 'It is not a link.');
    });
  }

  hash(files: readonly { path: string; algorithm: IdAlgorithm }[]): Promise<(string | undefined)[]> {
    return hashWithTools(this.shells, this.at, files);
  }

  /** No standard tool sums blocks without a process for each. */
  async blockSums(files: readonly BlocksOf[]): Promise<undefined[]> {
    return files.map(() => undefined);
  }

  async assemble(files: readonly Assembly[]): Promise<Outcome<Uploaded>[]> {
    const lines = files.map((file) => {
      const stamp = file.mtime === undefined ? '' : touchStamp(file.mtime);
      return `_assemble ${[...assemblyArguments(file, this.at), stamp, `${file.size}`].map(quote).join(' ')}`;
    });
    const fields = fieldsOf(await this.run([...lines, ...statLines(files.map(({ path }) => this.at(path)))]));
    const stats = statFields(fields.slice(2 * files.length));
    return files.map(({ path }, index) => {
      const problem = fields[index * 2];
      return uploadOutcome(problem ? `!${problem}` : stats?.[index], path, refusedIn(fields[index * 2 + 1]));
    });
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    let number = 0;
    const lineOf = (step: Step) => {
      const [op, ...words] = argumentsOf(step, this.at);
      return `_step ${number++} '${step.optional ? 1 : ''}' _${op} ${words.map(quote).join(' ')}`;
    };
    const lines = phases.flatMap((steps) => [...steps.map(lineOf), '_stop=$_failed']);
    return failuresIn(await this.run(['_stop= _failed=', ...lines]), phases.flat());
  }

  upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    return new ShUpload(this.shells, this.at, this.groupSize, signal).run(files);
  }

  private run(lines: readonly string[]): Promise<string> {
    return this.shells.ask((mark) => [...lines, mark].join('\n'), SH_LIBRARY);
  }
}

export async function hashWithTools(
  shells: Shells,
  at: At,
  files: readonly { path: string; algorithm: IdAlgorithm }[],
): Promise<(string | undefined)[]> {
  const lines = files.map(({ path, algorithm }) => `_hash ${algorithm.slice('sha'.length)} ${quote(at(path))}`);
  const fields = fieldsOf(await shells.ask((mark) => [...lines, mark].join('\n'), COMMON_LIBRARY));
  return files.map((_, index) => /\b([\da-f]{64}|[\da-f]{40})\b/.exec(fields[index] ?? '')?.[1]);
}
