import type { Assembly, Step, Transport } from './transport.ts';
import { wrap } from './wrap.ts';

/** A transport whose root is `folder`, which may be a link. Paths that `staysPut` accepts keep their meaning. */
export function inFolder(
  inner: Transport,
  folder: string,
  staysPut: (path: string) => boolean = () => false,
): Transport {
  const at = (path: string): string => (staysPut(path) ? path : path === '' ? folder : `${folder}/${path}`);
  const moved = <T extends { path: string }>(item: T): T => ({ ...item, path: at(item.path) });
  const movedStep = (step: Step): Step => {
    if ('path' in step) return moved(step);
    const ends = { from: at(step.from), to: at(step.to) };
    return step.op === 'replace' ? { ...step, ...ends, backup: at(step.backup) } : { ...step, ...ends };
  };
  const movedAssembly = (file: Assembly): Assembly => ({ ...moved(file), base: at(file.base), patch: at(file.patch) });
  const { hash, blockSums, assemble, readLinks, run } = inner;
  return wrap(inner, {
    async stat(paths, withModes) {
      const stats = await inner.stat(paths.map(at), withModes);
      return stats.map((stat, index) => (stat && paths[index] === '' ? { ...stat, kind: 'folder' } : stat));
    },
    list: (folders) => inner.list(folders.map(at)),
    download: (files, signal) => inner.download(files.map(moved), signal),
    upload: (files, signal) => inner.upload(files.map(moved), signal),
    async apply(phases) {
      const sent = phases.map((steps) => steps.map(movedStep));
      const originals = phases.flat();
      const failures = await inner.apply(sent);
      const originalOf = new Map(
        failures.length > 0 ? sent.flat().map((step, index) => [step, originals[index] as Step]) : [],
      );
      return failures.map(({ step, error }) => ({ step: originalOf.get(step) ?? step, error }));
    },
    hash: hash && ((files) => hash.call(inner, files.map(moved))),
    blockSums: blockSums && ((files, signal) => blockSums.call(inner, files.map(moved), signal)),
    assemble: assemble && ((files, signal) => assemble.call(inner, files.map(movedAssembly), signal)),
    readLinks: readLinks && ((paths) => readLinks.call(inner, paths.map(at))),
    run: run && ((command) => run.call(inner, { ...command, folder: at(command.folder) })),
  });
}
