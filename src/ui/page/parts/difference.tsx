import { useMemo } from 'preact/hooks';
import type { Difference, DiffLine, FileSide } from '../../protocol.ts';
import { plain, several, size } from '../words.ts';
import { Blank } from './messages.tsx';

const LONGEST = 2000;
const LONGEST_SAME = 160;
const MARKS = { same: '', added: '+', removed: '−' };

interface Props {
  difference: Difference;
  /** What to call the two versions. */
  names: readonly [before: string, after: string];
  sideBySide?: boolean;
}

export function DifferenceView({ difference, names, sideBySide }: Props) {
  // The page is drawn many times a second during a deploy, and a long table must not be.
  return useMemo(() => draw({ difference, names, sideBySide }), [difference]);
}

function draw({ difference: { kind, before, after, hunks, omitted }, names, sideBySide }: Props) {
  if (before?.picture || after?.picture) {
    return (
      <div class="pictures">
        {before && <Picture side={before} name={names[0]} />}
        {after && <Picture side={after} name={names[1]} />}
      </div>
    );
  }
  const sizes = [before, after].map((side, index) => `${names[index]}: ${side ? size(side.size) : 'no such file'}`);
  if (kind !== 'text' || hunks.length === 0) {
    const same = before?.size || after?.size ? 'The text is the same' : 'This is empty';
    const title = {
      secret: 'This file holds secrets, so it is not shown',
      binary: 'This is not a text file',
      large: 'This file is too large to compare',
      text: same,
    }[kind];
    return (
      <Blank icon="file" title={title}>
        {sizes.join(' · ')}
      </Blank>
    );
  }
  // Where every line has a carriage return, they are only noise.
  const isWindows = hunks.flat().every(({ text }, index, all) => text.endsWith('\r') || index === all.length - 1);
  const textOf = ({ text }: DiffLine) => (isWindows ? text.replace(/\r$/, '') : text);
  const partners = new Map<DiffLine, DiffLine>();
  for (const [left, right] of hunks.flatMap(paired)) {
    if (left && right && left !== right) partners.set(left, right).set(right, left);
  }
  const cells = (line: DiffLine | undefined, numbers: readonly (number | undefined)[]) => (
    <>
      {numbers.map((at, index) => (
        <td key={index} class={`at ${line?.kind ?? 'none'}`}>
          {at}
        </td>
      ))}
      <td class={`text ${line?.kind ?? 'none'}`}>
        <span class="mark">{line && MARKS[line.kind]}</span>
        {line && (
          <LineText
            text={textOf(line)}
            other={partners.has(line) ? textOf(partners.get(line) as DiffLine) : undefined}
          />
        )}
      </td>
    </>
  );
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
    <section class="difference" aria-label="Differences" tabIndex={0}>
      <table class={sideBySide ? 'split' : ''}>
        <colgroup>
          <col class="at" />
          {sideBySide && <col />}
          <col class="at" />
          <col />
        </colgroup>
        {sideBySide && (
          <thead>
            <tr>
              {[before, after].map((side, index) => (
                <th key={index} colSpan={2}>
                  {names[index]} <span class="muted">{side ? size(side.size) : 'no such file'}</span>
                </th>
              ))}
            </tr>
          </thead>
        )}
        {hunks.map((lines, hunk) => (
          <tbody key={hunk}>
            {sideBySide
              ? paired(lines).map(([left, right], index) => (
                  <tr key={index}>
                    {cells(left, [left?.before])}
                    {cells(right, [right?.after])}
                  </tr>
                ))
              : lines.map((line, index) => <tr key={index}>{cells(line, [line.before, line.after])}</tr>)}
          </tbody>
        ))}
      </table>
      {omitted > 0 && <p class="omitted">{several(omitted, 'more line')} not shown.</p>}
    </section>
  );
}

/** Marks the words in which a line differs from the one that it replaces. A minified line is cut down to those. */
function LineText({ text, other }: { text: string; other?: string }) {
  const cut = (part: string, most = LONGEST) =>
    plain(part.length > most ? `${part.slice(0, most / 2)} … ${part.slice(-most / 2)}` : part);
  if (other === undefined) return <>{cut(text)}</>;
  const [own = [], theirs = []] = [text, other].map((line): string[] => line.match(/[\p{L}\p{N}]+|./gsu) ?? []);
  const most = Math.min(own.length, theirs.length);
  let [head, tail] = [0, 0];
  while (head < most && own[head] === theirs[head]) head++;
  while (head + tail < most && own.at(-1 - tail) === theirs.at(-1 - tail)) tail++;
  const part = (from: number, to?: number) => own.slice(from, to).join('');
  if (head + tail === 0) return <>{cut(text)}</>;
  return (
    <>
      {cut(part(0, head), LONGEST_SAME)}
      <mark>{cut(part(head, own.length - tail))}</mark>
      {cut(part(own.length - tail), LONGEST_SAME)}
    </>
  );
}

/** Sets each run of removed lines beside the added lines that follow it. */
function paired(lines: readonly DiffLine[]): [DiffLine | undefined, DiffLine | undefined][] {
  const rows: [DiffLine | undefined, DiffLine | undefined][] = [];
  let unmatched = 0;
  for (const line of lines) {
    const partner = line.kind === 'added' ? rows[unmatched++] : undefined;
    if (partner) partner[1] = line;
    else rows.push([line.kind === 'added' ? undefined : line, line.kind === 'removed' ? undefined : line]);
    if (line.kind === 'same') unmatched = rows.length;
  }
  return rows;
}

function Picture({ side, name }: { side: FileSide; name: string }) {
  return (
    <figure>
      {side.picture && <img src={side.picture} alt={name} />}
      <figcaption>
        {name} · {size(side.size)}
      </figcaption>
    </figure>
  );
}
