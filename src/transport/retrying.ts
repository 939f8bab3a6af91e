import { sleep } from '../base/concurrency.ts';
import { blobId } from '../base/content.ts';
import type { Context } from '../base/context.ts';
import { EnmusterError, isTransient } from '../base/errors.ts';
import { waitingForOpenFiles } from './open-files.ts';
import { explainingOtherMounts } from './other-mounts.ts';
import { remaindersOf } from './resume.ts';
import type { Download, Outcome, Step, Transport, Upload, Uploaded } from './transport.ts';
import { wrap } from './wrap.ts';

const FIRST_DELAY_MS = 250;
const MAX_DELAY_MS = 8000;
const WORTH_RESUMING_BYTES = 64 * 1024;

/** Counts failures in a row, and waits longer after each. */
export class BackOff {
  private failures = 0;

  constructor(
    private readonly retries: number,
    private readonly context: Context,
  ) {}

  /** Work that got somewhere earns its tries back, so a link that keeps breaking is still crossed. */
  reset(): void {
    this.failures = 0;
  }

  /** False if the tries are used up. */
  async wait(error: EnmusterError): Promise<boolean> {
    if (this.failures >= this.retries) return false;
    const delay = this.failures === 0 ? 0 : Math.min(FIRST_DELAY_MS * 4 ** (this.failures - 1), MAX_DELAY_MS);
    this.context.detail(`Trying again (${++this.failures} of ${this.retries}): ${error.message}`);
    if (delay > 0) await sleep(delay * (0.75 + Math.random() / 2), this.context.signal);
    return true;
  }
}

export async function retry<T>(retries: number, context: Context, call: () => Promise<T>): Promise<T> {
  const backOff = new BackOff(retries, context);
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!isTransient(error) || !(await backOff.wait(error))) throw error;
    }
  }
}

/** A rename that may have run can't be sent again blindly: its caller must look at the host first. */
const REPEATABLE: ReadonlySet<Step['op']> = new Set([
  'mkdir',
  'remove',
  'rmdir',
  'removeTree',
  'chmod',
  'chgrp',
  'touch',
]);

/**
 * Tries again after a broken connection or for a file in use, and sends again one that arrives with the wrong size. An
 * upload with an `offset`, even 0, says that its path holds nothing but a prefix of it, and so goes on from there.
 */
export function retrying(bare: Transport, retries: number, context: Context): Transport {
  const inner = explainingOtherMounts(waitingForOpenFiles(bare, context));
  const again = <T>(call: () => Promise<T>): Promise<T> => retry(retries, context, call);
  const { hash, blockSums, readLinks } = inner;

  async function download(files: readonly Download[], signal?: AbortSignal): Promise<Outcome<boolean>[]> {
    const outcomes = new Map<Download, Outcome<boolean>>();
    const backOff = new BackOff(retries, context);
    for (let left = files; left.length > 0; ) {
      const results = await orEach(left, inner.download(left, signal));
      for (const [index, file] of left.entries()) outcomes.set(file, results[index] as Outcome<boolean>);
      const failed = left.filter((_, index) => isTransient(results[index]));
      if (failed.length < left.length) backOff.reset();
      const error = results.find(isTransient);
      left = error && (await backOff.wait(error)) ? failed : [];
    }
    return files.map((file) => outcomes.get(file) as Outcome<boolean>);
  }

  async function upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]> {
    const outcomes = new Map<string, Outcome<Uploaded>>();
    const cameShort = new Set<string>();
    const backOff = new BackOff(retries, context);
    let leastToSend = workIn(files);
    for (let left = files; left.length > 0; ) {
      const results = await orEach(left, inner.upload(left, signal));
      const [cut, anew]: [Upload[], Upload[]] = [[], []];
      let error: EnmusterError | undefined;
      for (const [index, file] of left.entries()) {
        const result = results[index] as Outcome<Uploaded>;
        const isWrong = !(result instanceof EnmusterError) && result.size !== file.content.size;
        const outcome = isWrong ? wrongSize(file, result) : result;
        outcomes.set(file.path, outcome);
        if (isWrong) cameShort.add(file.path);
        if (!isTransient(outcome)) continue;
        error = outcome;
        // FTP takes a cut data connection for the end of the file, so a large short file is worth going on with.
        if (file.offset !== undefined && (!isWrong || result.size > WORTH_RESUMING_BYTES)) cut.push(file);
        else anew.push({ ...file, offset: file.offset && 0 });
      }
      if (!error || retries === 0) break;
      const remainders = await remaindersOf(transport, cut);
      for (const [index, remainder] of remainders.entries()) {
        if ('content' in remainder) anew.push(remainder);
        else outcomes.set((cut[index] as Upload).path, remainder);
      }
      if (workIn(anew) < leastToSend) backOff.reset();
      leastToSend = Math.min(leastToSend, workIn(anew));
      left = anew.length > 0 && (await backOff.wait(error)) ? anew : [];
    }
    const suspects = files.filter(({ path, offset }) => offset !== undefined && cameShort.has(path));
    for (const file of suspects) {
      const outcome = outcomes.get(file.path);
      if (!(outcome instanceof EnmusterError) && (await readsBack(file, signal))) continue;
      if (!(outcome instanceof EnmusterError)) outcomes.set(file.path, altered(file));
      // What the host holds may be no prefix, so a later push must not go on from it.
      await transport.apply([[{ op: 'remove', path: file.path, optional: true }]]);
    }
    return files.map(({ path }) => outcomes.get(path) as Outcome<Uploaded>);
  }

  /** False if the host gives other bytes than were sent. A link too poor to tell explains the short file itself. */
  async function readsBack({ path, content }: Upload, signal?: AbortSignal): Promise<boolean> {
    let found: string | undefined;
    const consume = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
      found = await blobId(chunks, content.size);
    };
    const [outcome] = await download([{ path, consume }], signal);
    return isTransient(outcome) || found === (await blobId(content.open(), content.size));
  }

  const transport = wrap(inner, {
    prepareRoot: (create) => again(() => inner.prepareRoot(create)),
    stat: async (paths, withModes) => (paths.length === 0 ? [] : again(() => inner.stat(paths, withModes))),
    list: async (folders) => (folders.length === 0 ? [] : again(() => inner.list(folders))),
    hash: hash && ((files) => again(() => hash.call(inner, files))),
    blockSums: blockSums && ((files, signal) => again(() => blockSums.call(inner, files, signal))),
    readLinks: readLinks && ((paths) => again(() => readLinks.call(inner, paths))),
    download,
    upload,
    apply(phases) {
      if (!phases.every((steps) => steps.every(({ op }) => REPEATABLE.has(op)))) return inner.apply(phases);
      return again(async () => {
        const failures = await inner.apply(phases);
        const broken = failures.find(({ step, error }) => !step.optional && isTransient(error));
        if (broken) throw broken.error;
        return failures;
      });
    },
  });
  return transport;
}

/** A batch that broke as a whole broke for each of its files. */
function orEach<T>(files: readonly unknown[], call: Promise<Outcome<T>[]>): Promise<Outcome<T>[]> {
  return call.catch((error) => {
    if (!isTransient(error)) throw error;
    return files.map(() => error);
  });
}

function workIn(files: readonly Upload[]): number {
  return files.reduce((sum, { content, offset = 0 }) => sum + 1 + content.size - offset, 0);
}

function wrongSize({ path, content }: Upload, { size }: Uploaded): EnmusterError {
  return new EnmusterError('upload', `The host accepted a file, but holds ${size} of its ${content.size} bytes.`, {
    path,
    reason: 'transient',
    hint: 'Check the free space on the host, and any firewall or virus scanner on the way.',
  });
}

function altered({ path }: Upload): EnmusterError {
  return new EnmusterError('upload', 'The host accepted a file, but holds other bytes than were sent.', {
    path,
    hint: 'It may convert line ends, or filter uploads. Ask the host, or try another protocol.',
  });
}
