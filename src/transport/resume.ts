import type { RemoteStat, Transport, Upload } from './transport.ts';

/**
 * What is left to do for uploads whose paths hold a prefix of their content, or nothing: the file's stat if it is
 * complete, else the upload with the offset to go on from.
 */
export async function remaindersOf(transport: Transport, files: readonly Upload[]): Promise<(Upload | RemoteStat)[]> {
  const withModes = files.some(({ mode }) => mode !== undefined);
  const stats = await transport.stat(
    files.map(({ path }) => path),
    withModes,
  );
  const readOnly: string[] = [];
  const remainders = files.map((file, index) => {
    const stat = stats[index];
    const { content, mode, mtime } = file;
    if (stat?.kind !== 'file') return { ...file, offset: 0 };
    const hasAttributes = (mode === undefined || stat.mode === mode) && (mtime === undefined || stat.mtime === mtime);
    if (stat.size === content.size && hasAttributes) return stat;
    const writable = stat.mode === undefined || (stat.mode & 0o200) !== 0;
    if (!writable) readOnly.push(file.path);
    const resumable = transport.capabilities.resume && writable && stat.size <= content.size;
    // Sending the last byte again makes the transport set the mode and time.
    return { ...file, offset: resumable ? Math.max(0, Math.min(stat.size, content.size - 1)) : 0 };
  });
  if (readOnly.length > 0) await transport.apply([readOnly.map((path) => ({ op: 'remove', path }))]);
  return remainders;
}
