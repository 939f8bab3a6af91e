import { hash } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { gzip } from '../base/compress.ts';
import { codeOf, EnmusterError } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';

/** Every state file is a line that gives its kind, format and checksum, then gzipped JSON. */
export const FORMAT_VERSION = 1;
/** The head of a site with releases, which a client that knows none must refuse. */
export const RELEASES_VERSION = 2;

const CHUNK_BYTES = 256 * 1024;

export type FileKind = 'head' | 'manifest' | 'journal';

/** State that was read, but can't be believed. Unlike state of a newer format, it may be rebuilt. */
export class DamagedState extends EnmusterError {
  constructor(problem: string) {
    super('state', `The deploy state is damaged: ${problem}.`, {
      hint: 'Run `git enmuster verify --repair` to rebuild it from the files on the host.',
    });
  }
}

export function sha256(data: Buffer | string): string {
  return hash('sha256', data);
}

export async function seal(kind: FileKind, value: unknown, version = FORMAT_VERSION): Promise<Buffer> {
  const json = Buffer.from(JSON.stringify(value));
  if (json.length > LIMITS.stateBytes) {
    throw new EnmusterError('config', `The site's ${kind} would pass the limit of ${LIMITS.stateBytes} bytes.`, {
      hint: 'Split the site into several targets, or exclude some of it.',
    });
  }
  const body = await gzip(json, { level: 4, chunkSize: CHUNK_BYTES });
  return Buffer.concat([Buffer.from(`enmuster ${kind} ${version} ${sha256(body)}\n`), body]);
}

export function unseal(kind: FileKind, file: Buffer): unknown {
  const end = file.indexOf('\n');
  const [magic, foundKind, version, checksum] = file.toString('latin1', 0, Math.min(end, 200)).split(' ');
  if (magic === 'enmuster' && Number(version) > RELEASES_VERSION) {
    throw new EnmusterError('state', `A newer Enmuster wrote the deploy state (format ${Number(version)}).`, {
      hint: `Upgrade Enmuster: this one reads formats up to ${RELEASES_VERSION}. Nothing was changed.`,
    });
  }
  if (
    magic !== 'enmuster' ||
    foundKind !== kind ||
    ![FORMAT_VERSION, RELEASES_VERSION].map(String).includes(version ?? '')
  ) {
    throw new DamagedState(`its ${kind} file ${file.length === 0 ? 'is empty' : 'has no valid header'}`);
  }
  const body = file.subarray(end + 1);
  if (sha256(body) !== checksum) throw new DamagedState(`its ${kind} file fails its checksum`);
  try {
    return JSON.parse(gunzipSync(body, { maxOutputLength: LIMITS.stateBytes, chunkSize: CHUNK_BYTES }).toString());
  } catch (error) {
    throw codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? tooLarge(kind) : new DamagedState(`its ${kind} can't be decoded`);
  }
}

export function tooLarge(kind: FileKind): DamagedState {
  return new DamagedState(`its ${kind} is over the limit of ${LIMITS.stateBytes / 1024 / 1024} MB`);
}
