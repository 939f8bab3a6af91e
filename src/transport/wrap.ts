import type { Transport } from './transport.ts';

/** A transport that does as `inner` does, but for the methods in `overrides`. */
export function wrap(inner: Transport, overrides: Partial<Transport>): Transport {
  return {
    get capabilities() {
      return inner.capabilities;
    },
    refusesName: inner.refusesName.bind(inner),
    prepareRoot: inner.prepareRoot.bind(inner),
    stat: inner.stat.bind(inner),
    list: inner.list.bind(inner),
    download: inner.download.bind(inner),
    upload: inner.upload.bind(inner),
    apply: inner.apply.bind(inner),
    hash: inner.hash?.bind(inner),
    blockSums: inner.blockSums?.bind(inner),
    assemble: inner.assemble?.bind(inner),
    readLinks: inner.readLinks?.bind(inner),
    run: inner.run?.bind(inner),
    refreshCode: inner.refreshCode?.bind(inner),
    warmUp: inner.warmUp?.bind(inner),
    close: inner.close.bind(inner),
    ...overrides,
  };
}

/** What makes a dry run safe: a write is a bug, and never reaches the host. */
export function readOnly(inner: Transport): Transport {
  const refuse = (): never => {
    throw new Error('A read-only operation tried to write to the host.');
  };
  return wrap(inner, {
    prepareRoot: () => inner.prepareRoot(false),
    upload: refuse,
    apply: refuse,
    assemble: inner.assemble && refuse,
    run: inner.run && refuse,
    refreshCode: inner.refreshCode && refuse,
    warmUp: undefined,
  });
}

/** Reports each batch with its size and duration. */
export function traced(inner: Transport, report?: (line: string) => void): Transport {
  if (!report) return inner;
  async function timed<T>(name: string, count: number, call: Promise<T>): Promise<T> {
    const start = performance.now();
    try {
      return await call;
    } finally {
      if (count > 0)
        report?.(`${name} ${count}: ${Math.round(start)} ms + ${Math.round(performance.now() - start)} ms`);
    }
  }
  const { blockSums, assemble } = inner;
  return wrap(inner, {
    blockSums: blockSums && ((files, signal) => timed('blockSums', files.length, blockSums.call(inner, files, signal))),
    assemble: assemble && ((files, signal) => timed('assemble', files.length, assemble.call(inner, files, signal))),
    stat: (paths, withModes) => timed('stat', paths.length, inner.stat(paths, withModes)),
    list: (folders) => timed('list', folders.length, inner.list(folders)),
    download: (files, signal) => timed('download', files.length, inner.download(files, signal)),
    upload: (files, signal) => timed('upload', files.length, inner.upload(files, signal)),
    apply: (phases) => timed('apply', phases.flat().length, inner.apply(phases)),
  });
}
