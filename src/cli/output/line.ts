export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';

export type Part = string | { readonly text: string; readonly style: Style };

/** One line of output. Its text is raw: the printer masks secrets, and escapes control characters, line feeds too. */
export type Line = string | readonly Part[];

export function styled(style: Style, text: string): Part {
  return { text, style };
}

export function partsOf(line: Line): readonly Part[] {
  return typeof line === 'string' ? [line] : line;
}

export function textOf(part: Part): string {
  return typeof part === 'string' ? part : part.text;
}

/** Pads the cells of each column but the last to one width. */
export function table(rows: readonly (readonly Part[])[]): Line[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, textOf(cell).length);
  }
  return rows.map((row) =>
    row.flatMap((cell, column) =>
      column === row.length - 1 ? [cell] : [cell, ' '.repeat((widths[column] ?? 0) - textOf(cell).length + 2)],
    ),
  );
}

/** Breaks at spaces, but not inside `code`, which people copy. A longer word overflows. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.match(/(?:`[^`]*`|\S)+/g) ?? []) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + word.length <= width) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}
