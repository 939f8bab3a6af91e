import { isUtf8 } from 'node:buffer';
import { structuredPatch } from 'diff';
import { contentOf } from '../base/content.ts';
import type { Version, Versions } from '../deploy/preview/results.ts';
import { secretIn } from '../source/contents.ts';
import type { Difference, DiffLine, FileSide } from './protocol.ts';

const MOST_LINES = 3000;
/** Comparing holds up the process, and any deploy in it. Beyond this many edits, the whole file counts as replaced. */
const MOST_EDITS = 1000;
const CONTEXT = 3;

/** No SVG, which is text, and can hold a script. */
const PICTURES: Readonly<Record<string, string>> = {
  png: 'image/png',
  jpg: 'image/jpeg',
  jpeg: 'image/jpeg',
  gif: 'image/gif',
  webp: 'image/webp',
  avif: 'image/avif',
  ico: 'image/x-icon',
};

/** Two versions of a file, as a person would compare them. Of a file of secrets, such as `.env`, only the sizes. */
export async function differenceOf(path: string, { before, after }: Versions): Promise<Difference> {
  for (const bytes of [before?.bytes, after?.bytes]) {
    if (bytes && (await secretIn(path, contentOf(Buffer.from(bytes))))) {
      return { kind: 'secret', before: sideOf(before), after: sideOf(after), hunks: [], omitted: 0 };
    }
  }
  const [old, fresh] = [textOf(before), textOf(after)];
  if (old === undefined || fresh === undefined) {
    const type = PICTURES[path.toLowerCase().split('.').at(-1) ?? ''];
    const kind = [before, after].some((version) => version && !version.bytes) ? 'large' : 'binary';
    return { kind, before: sideOf(before, type), after: sideOf(after, type), hunks: [], omitted: 0 };
  }
  const all = hunksOf(old, fresh);
  let room = MOST_LINES;
  const hunks = all.flatMap((lines) => {
    const shown = lines.slice(0, room);
    room -= shown.length;
    return shown.length > 0 ? [shown] : [];
  });
  const omitted = all.flat().length - (MOST_LINES - room);
  return { kind: 'text', before: sideOf(before), after: sideOf(after), hunks, omitted };
}

function hunksOf(old: string, fresh: string): DiffLine[][] {
  const options = { context: CONTEXT, maxEditLength: MOST_EDITS };
  const marked = (mark: string, text: string) => (text.match(/[^\n]*\n|[^\n]+/g) ?? []).map((line) => mark + line);
  const hunks = structuredPatch('', '', old, fresh, '', '', options)?.hunks ?? [
    { oldStart: 1, newStart: 1, lines: [...marked('-', old), ...marked('+', fresh)] },
  ];
  return hunks.map(({ oldStart: before, newStart: after, lines }) =>
    lines.flatMap((line): DiffLine[] => {
      const text = line.slice(1).replace(/\n$/, '');
      if (line[0] === '+') return [{ kind: 'added', text, after: after++ }];
      if (line[0] === '-') return [{ kind: 'removed', text, before: before++ }];
      return line[0] === ' ' ? [{ kind: 'same', text, before: before++, after: after++ }] : [];
    }),
  );
}

/** A file that is not there reads as empty. Old sites are often in a legacy code page. */
function textOf(version: Version | undefined): string | undefined {
  if (!version) return '';
  const { bytes } = version;
  if (!bytes) return undefined;
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder('utf-16le').decode(bytes);
  if (bytes.includes(0)) return undefined;
  return new TextDecoder(isUtf8(bytes) ? 'utf-8' : 'windows-1252', { ignoreBOM: true }).decode(bytes);
}

function sideOf(version: Version | undefined, type?: string): FileSide | undefined {
  if (!version) return undefined;
  const { size, bytes } = version;
  return { size, picture: type && bytes && `data:${type};base64,${Buffer.from(bytes).toString('base64')}` };
}
