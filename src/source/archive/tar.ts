import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { extract } from 'tar-stream';
import { inBackground } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Member } from './member.ts';

const BLOCK = 512;
/** Room for each entry's header, long name and padding, beyond its content. */
const MAX_STREAM_BYTES = LIMITS.archiveBytes + LIMITS.archiveEntries * 4 * BLOCK;

const KINDS: Readonly<Record<string, Member['kind']>> = {
  file: 'file',
  'contiguous-file': 'file',
  directory: 'folder',
  symlink: 'link',
  link: 'hardlink',
  fifo: 'special',
  'block-device': 'special',
  'character-device': 'special',
};

/** tar-stream takes an archive that stops between two entries for a whole one, and the rest would be deleted. */
async function* requireEndMarker(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  let tail: Buffer = Buffer.alloc(0);
  let total = 0;
  for await (const chunk of chunks) {
    total += chunk.length;
    if (total > MAX_STREAM_BYTES) throw new Error('It unpacks past the limit.');
    tail = Buffer.concat([tail, chunk.subarray(-BLOCK)]).subarray(-BLOCK);
    yield chunk;
  }
  if (!tail.equals(Buffer.alloc(BLOCK))) throw new Error('It is cut short.');
}

export async function* tarMembers(file: string, gzipped: boolean): AsyncIterable<Member> {
  const entries = extract();
  const input = createReadStream(file);
  const done = inBackground(
    gzipped ? pipeline(input, createGunzip(), requireEndMarker, entries) : pipeline(input, requireEndMarker, entries),
  );
  for await (const entry of entries) {
    const { name, type, size = 0, mode = 0o644, mtime, linkname } = entry.header;
    const kind = KINDS[type ?? ''];
    const extended = Object.keys((entry.header as { pax?: object }).pax ?? {});
    if (!kind || extended.some((key) => key.startsWith('GNU.sparse'))) {
      throw new Error(`${name} is a sparse file, or of an unknown kind.`);
    }
    const modified = Math.floor(Number(mtime) / 1000);
    // tar-stream has already replaced the bytes that are not UTF-8.
    const badlyNamed = name.includes('\ufffd');
    yield {
      name,
      badlyNamed,
      kind,
      size,
      mode,
      modified,
      target: linkname ?? undefined,
      open: () => entry as AsyncIterable<Buffer>,
    };
    entry.resume();
  }
  await done;
}
