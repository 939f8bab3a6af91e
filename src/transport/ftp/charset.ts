import { TextDecoder } from 'node:util';
import { EnmusterError } from '../../base/errors.ts';

/** How names are written on the wire. */
export interface Charset {
  readonly name: string;
  /** `undefined` if a character is not in the set. */
  encode(text: string): Buffer | undefined;
  decode(bytes: Buffer): string;
}

export const UNDECODABLE = '\ufffd';

const UTF8: Charset = { name: 'utf-8', encode: (text) => Buffer.from(text), decode: (bytes) => bytes.toString() };

export function charsetOf(label = 'utf-8'): Charset {
  const { encoding } = decoderOf(label);
  if (encoding === 'utf-8') return UTF8;
  // Node 20 takes windows-1252 for Latin-1 unless it is asked to stream.
  const decoder = new TextDecoder(encoding);
  const decode = (bytes: Buffer) => decoder.decode(bytes, { stream: true }) + decoder.decode();
  let table: Map<string, Buffer> | undefined;
  return {
    name: encoding,
    decode,
    encode(text) {
      if (Buffer.byteLength(text) === text.length) return Buffer.from(text);
      table ??= invert(decode);
      const parts = Array.from(text, (character) =>
        character < '\x80' ? Buffer.from(character) : table?.get(character),
      );
      return parts.every((part) => part !== undefined) ? Buffer.concat(parts) : undefined;
    },
  };
}

function decoderOf(label: string): TextDecoder {
  const hint = 'Use a name such as "windows-1252", "windows-1251" or "shift_jis".';
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label);
  } catch (cause) {
    throw new EnmusterError('config', `"ftp.charset": ${label} is not a known character set.`, { hint, cause });
  }
  if (/^(utf-16|iso-2022)/.test(decoder.encoding)) {
    throw new EnmusterError('config', `"ftp.charset": FTP commands can't be written in ${label}.`, { hint });
  }
  return decoder;
}

/** Node only decodes, so the encoder is made by decoding every sequence of one and two bytes. */
function invert(decode: (bytes: Buffer) => string): Map<string, Buffer> {
  const table = new Map<string, Buffer>();
  const learn = (...sequence: number[]): boolean => {
    const bytes = Buffer.from(sequence);
    const text = decode(bytes);
    if (text.length !== 1 || text === UNDECODABLE) return false;
    if (!table.has(text)) table.set(text, bytes);
    return true;
  };
  for (let lead = 0x80; lead <= 0xff; lead++) {
    if (learn(lead)) continue;
    for (let trail = 0x40; trail <= 0xfe; trail++) learn(lead, trail);
  }
  return table;
}
