import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ChangeSummary } from '../../protocol.ts';
import { ACTIONS, plain, size } from '../words.ts';

/** As in the style sheet. */
const ROW_HEIGHT = 34;
const DRAWN_ROWS = 60;
const ROWS_ABOVE = 12;
const STEPS: Readonly<Record<string, number>> = {
  ArrowDown: 1,
  ArrowUp: -1,
  PageDown: 10,
  PageUp: -10,
  End: Number.POSITIVE_INFINITY,
  Home: Number.NEGATIVE_INFINITY,
};

export interface FileRow extends Partial<ChangeSummary> {
  readonly path: string;
  /** In place of the action's own word. */
  readonly tag?: string;
}

interface Props {
  label: string;
  rows: readonly FileRow[];
  chosen?: string;
  onChoose?(row: FileRow): void;
  unticked?: ReadonlySet<string>;
  onTick?(row: FileRow, ticked: boolean): void;
}

/** Draws only the rows in view, so its length does not matter. Tab enters it once, and the arrow keys move in it. */
export function FileList({ label, rows, chosen, onChoose, unticked, onTick }: Props) {
  const ref = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [cursor, setCursor] = useState(0);
  const focusNext = useRef<string>(undefined);
  const active = Math.min(cursor, rows.length - 1);
  const first = Math.max(0, Math.min(top - ROWS_ABOVE, rows.length - DRAWN_ROWS));
  const inView = Array.from({ length: Math.min(DRAWN_ROWS, rows.length) }, (_, offset) => first + offset);
  // The active row stays, or scrolling would drop the focus.
  const drawn = [...new Set([...inView, active])].filter((index) => index >= 0).sort((a, b) => a - b);

  useLayoutEffect(() => {
    if (focusNext.current) ref.current?.querySelector<HTMLElement>(`${focusNext.current}[tabindex="0"]`)?.focus();
    focusNext.current = undefined;
  });

  const move = (event: KeyboardEvent) => {
    const row = rows[active];
    // A click on a name leaves the focus there, and not on its tick.
    if (event.key === ' ' && row && onTick && event.target instanceof HTMLButtonElement) {
      event.preventDefault();
      onTick(row, unticked?.has(row.path) === true);
    }
    const step = STEPS[event.key];
    if (step === undefined) return;
    event.preventDefault();
    focusNext.current = (event.target as HTMLElement).tagName;
    setCursor(Math.max(0, Math.min(active + step, rows.length - 1)));
  };

  return (
    <div
      ref={ref}
      class="file-list"
      tabIndex={onChoose || onTick ? -1 : 0}
      onScroll={({ currentTarget }) => setTop(Math.floor(currentTarget.scrollTop / ROW_HEIGHT))}
    >
      <ul aria-label={label} style={{ height: `${rows.length * ROW_HEIGHT}px` }} onKeyDown={move}>
        {drawn.map((index) => {
          const row = rows[index] as FileRow;
          const ticked = !unticked?.has(row.path);
          const focus = { tabIndex: index === active ? 0 : -1, onFocus: () => setCursor(index) };
          return (
            <li
              key={row.path}
              class={`${row.path === chosen ? 'chosen' : ''} ${ticked ? '' : 'unticked'}`}
              style={{ top: `${index * ROW_HEIGHT}px` }}
              aria-posinset={index + 1}
              aria-setsize={rows.length}
            >
              {onTick && (
                <input
                  type="checkbox"
                  aria-label={plain(row.path)}
                  checked={ticked}
                  onChange={() => onTick(row, !ticked)}
                  {...focus}
                />
              )}
              {onChoose ? (
                <button
                  type="button"
                  class="row"
                  aria-current={row.path === chosen}
                  onClick={() => onChoose(row)}
                  {...focus}
                >
                  <Row row={row} />
                </button>
              ) : (
                <span class="row">
                  <Row row={row} />
                </span>
              )}
            </li>
          );
        })}
      </ul>
    </div>
  );
}

function Row({ row: { path, from, action, tag, bytes } }: { row: FileRow }) {
  const word = tag ?? (action && ACTIONS[action].label);
  const cut = path.lastIndexOf('/') + 1;
  return (
    <>
      {word && <span class={`tag ${action ?? ''}`}>{word}</span>}{' '}
      <span class="path" title={plain(from === undefined ? path : `${from} → ${path}`)}>
        <span class="folder">{plain((from === undefined ? '' : `${from} → `) + path.slice(0, cut))}</span>
        <span class="name">{plain(path.slice(cut))}</span>
      </span>{' '}
      {bytes ? <span class="size">{size(bytes)}</span> : null}
    </>
  );
}
