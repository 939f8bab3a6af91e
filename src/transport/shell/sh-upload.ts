import { randomBytes } from 'node:crypto';
import { mapLimit } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import { asEnmusterError, EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import { nameOf, parentOf } from '../../base/paths.ts';
import { refusal } from '../posix-host.ts';
import type { Outcome, Upload, Uploaded } from '../transport.ts';
import { ShellEnded } from './channel.ts';
import { fieldsOf, inBatches, touchStamp, uploadOutcome } from './dialect.ts';
import { quote } from './quote.ts';
import { SH_LIBRARY } from './sh-library.ts';
import { PATHS_A_COMMAND, statFields, statLines } from './sh-stat.ts';
import type { Shells } from './shells.ts';
import { readAhead, SMALL_BYTES, streamInto } from './stream.ts';

/** How much goes in one archive. A break loses all of one, so it shrinks on a link that breaks. */
export interface GroupSize {
  bytes: number;
}

export const FIRST_GROUP_BYTES = 8 * 1024 * 1024;
const MAX_GROUP_FILES = 1000;
const PARALLEL_STREAMS = 4;
const TAR_BLOCK = 512;
/** Names that every tar takes as they are. */
const PLAIN_NAME = /^[\w][\w.~-]{0,98}$/;

/**
 * Uploads without Perl. tar makes missing folders, replaces files rather than writing to them, and (bsdtar) pads a
 * file that was cut off. So small files are unpacked into a new folder beside their place, and moved only if all went
 * well. A large or resumed file has a stream to itself.
 */
export class ShUpload {
  private readonly outcomes = new Map<Upload, Outcome<Uploaded>>();
  private stop?: EnmusterError;

  constructor(
    private readonly shells: Shells,
    private readonly at: (path: string) => string,
    private readonly groupSize: GroupSize,
    private readonly signal?: AbortSignal,
  ) {}

  async run(files: readonly Upload[]): Promise<Outcome<Uploaded>[]> {
    await mapLimit(this.groups(files), PARALLEL_STREAMS, async (group) => {
      throwIfAborted(this.signal);
      if (this.stop) return;
      await this.send(group).catch((error) => {
        if (!isTransient(error)) throw error;
        this.stop ??= error;
      });
    });
    if (isTransient(this.stop)) this.groupSize.bytes = Math.ceil(this.groupSize.bytes / 16);
    return files.map((file) => this.outcomes.get(file) ?? (this.stop as EnmusterError));
  }

  private groups(files: readonly Upload[]): Upload[][] {
    const groups: Upload[][] = [];
    const open = new Map<string, { files: Upload[]; bytes: number }>();
    for (const file of files) {
      const { size } = file.content;
      if (file.offset || size > SMALL_BYTES) {
        groups.push([file]);
        continue;
      }
      let group = open.get(parentOf(file.path));
      if (!group || group.bytes + size > this.groupSize.bytes || group.files.length === MAX_GROUP_FILES) {
        group = { files: [], bytes: 0 };
        open.set(parentOf(file.path), group);
        groups.push(group.files);
      }
      group.files.push(file);
      group.bytes += size + TAR_BLOCK;
    }
    return groups;
  }

  /** The reply: problems, each a message and a name (none means all files); the marker; refusals; the marker; stats. */
  private async send(files: readonly Upload[]): Promise<void> {
    const [first] = files as [Upload];
    const [command, chunks] = files.length === 1 ? this.alone(first) : this.packed(files);
    const parts = await this.shells.useUp(async (shell) => {
      const paths = files.map(({ path }) => this.at(path));
      const finish = [shell.mark, ...this.attributeLines(files), shell.mark, ...statLines(paths), shell.mark];
      const { output, broken } = await streamInto(shell, [command, ...finish].join('; '), chunks, this.signal);
      const sections = output.split(shell.marker);
      if (sections.length < 4) throw broken ?? new ShellEnded(shell.errorOutput);
      return sections;
    }, SH_LIBRARY);
    const [problems = '', refusals = '', looks = ''] = parts;
    const messages = new Map(inBatches(fieldsOf(problems), 2).map(([message = '', name]) => [name, message]));
    const stats = statFields(fieldsOf(looks));
    for (const [index, file] of files.entries()) {
      const problem = messages.get('') ?? messages.get(memberName(file, index));
      const refused = (['mode', 'mtime'] as const).filter((what) => refusals.includes(`<${what} ${index}>`));
      const outcome =
        this.outcomes.get(file) ??
        (problem === undefined
          ? uploadOutcome(stats?.[index], file.path, refused)
          : refusal('upload', 'write', file.path, problem));
      if (outcome instanceof EnmusterError && outcome.details.reason === 'full') this.stop = outcome;
      this.outcomes.set(file, outcome);
    }
  }

  private alone(file: Upload): [string, AsyncIterable<Buffer>] {
    const { content, offset = 0, mode } = file;
    const path = quote(this.at(file.path));
    const intact = `{ [ $(wc -c <${path}) -eq ${offset} ] || _fail 'Its size has changed.'; } &&`;
    // A file that is to be private is so from the start.
    const write = `(${mode === undefined ? '' : 'umask 077; '}gzip -dc ${offset ? '>>' : '>'}${path})`;
    const { outcomes } = this;
    async function* chunks() {
      try {
        yield* content.open(offset);
      } catch (error) {
        outcomes.set(file, asEnmusterError(error, 'local-file'));
      }
    }
    return [`{ ${offset ? intact : ''} ${write}; } 2>&1 || { printf '\\000\\000'; _skip=1; }`, chunks()];
  }

  private packed(files: readonly Upload[]): [string, AsyncIterable<Buffer>] {
    const folder = parentOf(this.at(files[0]?.path ?? ''));
    const members = files.map((file, index) => ({ file, name: memberName(file, index) }));
    const plain = members.filter(({ file, name }) => name === nameOf(file.path)).map(({ name }) => name);
    const others = members.filter(({ file, name }) => name !== nameOf(file.path));
    const place = [
      ...inBatches(plain, PATHS_A_COMMAND).map((names) => `_place ${names.join(' ')}`),
      ...others.map(({ file, name }) => `_pour ${name} ${quote(nameOf(file.path))}`),
    ];
    const command = [
      `_folder=${quote(folder)}`,
      `_temp=$_folder/.enmuster-${randomBytes(16).toString('hex')}`,
      // A broken connection must not end the shell before it has cleared up.
      'trap \'rm -rf "$_temp"\' EXIT; trap exit PIPE HUP; unset TAR_OPTIONS',
      // BusyBox's `mkdir -m` would drop the setgid bit.
      // For root, tar ignores the umask; chmod's `=rw` obeys it.
      'if { (umask 077; mkdir "$_temp") && (cd "$_temp" && gzip -dc | tar -xmof - && [ -e +end ] && chmod =rw ./*); } 2>&1',
      `then ${place.join('; ')}`,
      "else printf '\\000\\000'; _skip=1; fi",
      'rm -rf "$_temp"',
    ];
    return [command.join('; '), this.archive(files)];
  }

  private async *archive(files: readonly Upload[]): AsyncIterable<Buffer> {
    let index = 0;
    for (const [file, chunks] of readAhead(files)) {
      const data = await collect(chunks).catch((error) => {
        this.outcomes.set(file, asEnmusterError(error, 'local-file'));
        return Buffer.alloc(0);
      });
      yield* [tarHeader(memberName(file, index++), data.length), data, Buffer.alloc(-data.length & (TAR_BLOCK - 1))];
    }
    // tar takes an archive that was cut between two files for a whole one.
    yield* [tarHeader('+end', 0), Buffer.alloc(2 * TAR_BLOCK)];
  }

  private attributeLines(files: readonly Upload[]): string[] {
    const attempt = (command: string, what: string) => `{ [ -n "$_skip" ] || ${command} || printf '<${what}>'; }`;
    return files.flatMap(({ path, mode, mtime }, index) => {
      const word = quote(this.at(path));
      return [
        ...(mode === undefined ? [] : [attempt(`chmod ${mode.toString(8)} ${word}`, `mode ${index}`)]),
        ...(mtime === undefined ? [] : [attempt(`TZ=UTC0 touch -c -t ${touchStamp(mtime)} ${word}`, `mtime ${index}`)]),
      ];
    });
  }
}

function memberName({ path }: Upload, index: number): string {
  return PLAIN_NAME.test(nameOf(path)) ? nameOf(path) : `+${index}`;
}

/** A ustar header for a file that gets the host's umask, owner and time. */
function tarHeader(name: string, size: number): Buffer {
  const header = Buffer.alloc(TAR_BLOCK);
  const octal = (value: number, at: number, digits: number) =>
    header.write(value.toString(8).padStart(digits, '0'), at);
  header.write(name);
  octal(0o666, 100, 7);
  octal(0, 108, 7);
  octal(0, 116, 7);
  octal(size, 124, 11);
  octal(0, 136, 11);
  header.write('        0', 148);
  header.write('ustar\x0000', 257);
  octal(
    header.reduce((sum, byte) => sum + byte, 0),
    148,
    6,
  );
  header[154] = 0;
  return header;
}
