import { sleep } from '../base/concurrency.ts';
import type { Context } from '../base/context.ts';
import { EnmusterError, isTransient } from '../base/errors.ts';
import { remaindersOf } from './resume.ts';
import type { Download, Outcome, Step, Transport, Upload, Uploaded } from './transport.ts';
import { wrap } from './wrap.ts';

const FIRST_DELAY_MS = 250;
const MAX_DELAY_MS = 8000;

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
const REPEATABLE: ReadonlySet<Step['op']> = new Set(['mkdir', 'remove', 'rmdir', 'removeTree', 'chmod']);

/**
 * Tries again after a broken connection, and sends again a file that arrives with the wrong size. An upload with an
 * `offset`, even 0, says that its path holds nothing but a prefix of it, and so goes on from where it stopped.
 */
export function retrying(inner: Transport, retries: number, context: Context): Transport {
  const again = <T>(call: () => Promise<T>): Promise<T> => retry(retries, context, call);
  const { hash, readLinks } = inner;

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
    const backOff = new BackOff(retries, context);
    let leastToSend = workIn(files);
    for (let left = files; left.length > 0; ) {
      const results = await orEach(left, inner.upload(left, signal));
      const [cut, anew]: [Upload[], Upload[]] = [[], []];
      let error: EnmusterError | undefined;
      for (const [index, file] of left.entries()) {
        const result = results[index] as Outcome<Uploaded>;
        const outcome =
          result instanceof EnmusterError || result.size === file.content.size ? result : wrongSize(file, result);
        outcomes.set(file.path, outcome);
        if (!isTransient(outcome)) continue;
        error = outcome;
        if (outcome === result && file.offset !== undefined) cut.push(file);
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
    return files.map(({ path }) => outcomes.get(path) as Outcome<Uploaded>);
  }

  const transport = wrap(inner, {
    prepareRoot: (create) => again(() => inner.prepareRoot(create)),
    stat: async (paths, withModes) => (paths.length === 0 ? [] : again(() => inner.stat(paths, withModes))),
    list: async (folders) => (folders.length === 0 ? [] : again(() => inner.list(folders))),
    hash: hash && ((files) => again(() => hash.call(inner, files))),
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
