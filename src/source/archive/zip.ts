import { on } from 'node:events';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { collect } from '../../base/content.ts';
import { decodeName } from '../tree.ts';
import type { Member } from './member.ts';

const UNICODE_PATH_FIELD = 0x7075;
const FILE_TYPE = 0o170000;
const LINK = 0o120000;
const MAX_LINK_BYTES = 4096;

/** Many tools write UTF-8 without saying so. Any other code page would be a guess. */
function nameOf(entry: yauzl.Entry): { name: string; valid: boolean } {
  const unicode = entry.extraFields.find(({ id }) => id === UNICODE_PATH_FIELD)?.data;
  const current = unicode && unicode.length > 5 && unicode.readUInt32LE(1) === crc32(entry.fileNameRaw);
  const bytes = current ? unicode.subarray(5) : entry.fileNameRaw;
  // PowerShell's Compress-Archive writes backslashes.
  return decodeName(Buffer.from(bytes.toString('latin1').replaceAll('\\', '/'), 'latin1'));
}

/** yauzl checks sizes, but not checksums. */
async function* read(zip: yauzl.ZipFile, entry: yauzl.Entry, name: string): AsyncIterable<Buffer> {
  if (entry.isEncrypted()) throw new Error(`${name} is encrypted.`);
  let checksum = 0;
  for await (const chunk of await promisify<yauzl.Entry, Readable>(zip.openReadStream.bind(zip))(entry)) {
    checksum = crc32(chunk, checksum);
    yield chunk;
  }
  if (checksum !== entry.crc32) throw new Error(`${name} fails its checksum.`);
}

export async function* zipMembers(file: string): AsyncIterable<Member> {
  const options = { lazyEntries: true, autoClose: false, decodeStrings: false };
  const zip = await promisify<string, yauzl.Options, yauzl.ZipFile>(yauzl.open)(file, options);
  const arrivals = on(zip, 'entry');
  try {
    for (let index = 0; index < zip.entryCount; index++) {
      zip.readEntry();
      const [entry] = (await arrivals.next()).value as [yauzl.Entry];
      const { name, valid } = nameOf(entry);
      const mode = entry.externalFileAttributes >>> 16;
      const size = entry.uncompressedSize;
      const kind = name.endsWith('/') ? 'folder' : (mode & FILE_TYPE) === LINK ? 'link' : 'file';
      if (kind === 'link' && size > MAX_LINK_BYTES) throw new Error(`The target of the link ${name} is too long.`);
      const open = () => read(zip, entry, name);
      const target = kind === 'link' ? (await collect(open())).toString() : undefined;
      const modified = Math.floor(entry.getLastModDate().getTime() / 1000);
      yield { name, badlyNamed: !valid, kind, size, mode: mode & 0o777 || undefined, modified, target, open };
    }
  } finally {
    await arrivals.return?.();
    zip.close();
  }
}
