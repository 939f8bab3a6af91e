import { isUtf8 } from 'node:buffer';
import { EnmusterError } from './errors.ts';

/** How a text file was saved, so that an edit can save it the same way. */
export interface TextFormat {
  readonly encoding: 'utf-8' | 'utf-16le' | 'utf-16be';
  readonly byteOrderMark: boolean;
  readonly lineEnd: string;
}

/** The text of a file that a person saved: UTF-8 or UTF-16, with no byte-order mark, and `\n` for every line end. */
export function decodeTextFile(bytes: Uint8Array, fileName: string): string {
  return decodeWithFormat(bytes, fileName).text;
}

export function decodeWithFormat(bytes: Uint8Array, fileName: string): { text: string; format: TextFormat } {
  const encoding = encodingOf(bytes);
  const raw = new TextDecoder(encoding, { ignoreBOM: true }).decode(bytes);
  // Joining files leaves marks at the start of later lines too.
  const text = raw.replace(/\r*\n|\r/g, '\n').replace(/^\uFEFF+/gm, '');
  const refuse = (index: number, problem: string): never => {
    const line = text.slice(0, index).split('\n').length;
    throw new EnmusterError('config', `${fileName}, line ${line}: ${problem}`, {
      hint: 'Save the file as UTF-8.',
      path: fileName,
    });
  };
  if (text.includes('\0')) refuse(text.indexOf('\0'), 'a zero byte: this is not text, or it mixes encodings.');
  if (encoding === 'utf-8' ? !isUtf8(bytes) : text.includes('\uFFFD')) {
    const cause = encoding === 'utf-8' ? 'not UTF-8; it looks like a legacy code page.' : 'not valid UTF-16.';
    refuse(text.indexOf('\uFFFD'), `the text is ${cause}`);
  }
  const lineEnd = /\r\n|\r|\n/.exec(raw)?.[0] ?? '\n';
  return { text, format: { encoding, byteOrderMark: raw.startsWith('\uFEFF'), lineEnd } };
}

export function encodeTextFile(text: string, format: TextFormat): Buffer {
  const raw = (format.byteOrderMark ? '\uFEFF' : '') + text.replaceAll('\n', format.lineEnd);
  if (format.encoding === 'utf-8') return Buffer.from(raw);
  const bytes = Buffer.from(raw, 'utf16le');
  return format.encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

/** Without a mark, UTF-16 shows by the zero half of a first character that is ASCII. */
function encodingOf([first, second]: Uint8Array): TextFormat['encoding'] {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}
