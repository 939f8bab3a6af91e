/** INI files as PHP's `parse_ini_file` reads them, which ftp-deployment and PHPloy both use. */
import { decode } from 'ini';
import { EnmusterError } from '../base/errors.ts';
import { isObject, type JsonObject } from '../config/document.ts';

/** `"C:\dir\"` ends at its last quote, if the line does. */
const DOUBLE_QUOTED = String.raw`"(?:[^"\\]|\\(?="\n)|\\[^])*?"`;
const PIECE = new RegExp(String.raw`[ \t]*${DOUBLE_QUOTED}[ \t]*|'[^']*'|[^"';\n]+?(?=[ \t]*"|[';\n])`, 'y');
const SECTION = /\[([^\]\n]*)\]/y;
const KEY = /([^=;\n[]+?)[^\S\n]*(\[[^\]\n]*\])?[^\S\n]*=[^\S\n]*/y;
const NOTHING = /\s+|[;#].*/y;
const WORDS: Readonly<Record<string, string>> = { true: '1', on: '1', yes: '1' };

/**
 * Each value is text or a list of texts, and each section an object. `variable` gives the text for a `${NAME}`.
 *
 * The `ini` package ends a value at `#` and at the end of a line, where PHP does neither, and nests sections with a dot
 * in their name. So it is handed each value and name in quotes.
 */
export function parsePhpIni(source: string, label: string, variable: (name: string) => string): JsonObject {
  const text = `${source}\n`;
  let at = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    at += match?.[0].length ?? 0;
    return match;
  };
  const fail = (problem: string, hint: string): never => {
    throw new EnmusterError('config', `${label}, line ${text.slice(0, at).split('\n').length}: ${problem}`, { hint });
  };
  const value = (): string => {
    const pieces: string[] = [];
    if (/[\u201c\u201e\u2018]/.test(text[at] ?? ''))
      fail('curly quotes would be taken as part of the value.', 'Replace them with straight ones: ".');
    for (let piece = take(PIECE); piece; piece = take(PIECE)) pieces.push(piece[0]);
    if (/["']/.test(text[at] ?? '')) fail('a quote is never closed.', 'Put the whole value in double quotes.');
    if (pieces.some((piece, index) => !/^\s*["']/.test(piece) && (index > 0 ? /^\s*#|\s#/ : /\s#/).test(piece)))
      fail('PHP takes a # after a value as part of it.', 'Start a comment with ; or put the whole value in quotes.');
    const word = pieces.length === 1 && /^(true|on|yes|false|off|no|none|null)\s*$/i.exec(pieces[0] as string)?.[1];
    if (word) return WORDS[word.toLowerCase()] ?? '';
    const unquoted = pieces.map((piece, index) => {
      if (piece.startsWith("'")) return piece.slice(1, -1);
      const quoted = /^\s*"(.*)"\s*$/s.exec(piece)?.[1];
      const inner = quoted ?? (index === pieces.length - 1 ? piece.trimEnd() : piece);
      return inner.replace(/\\(["\\$])|\$\{(\w+)\}/g, (whole, escaped?: string, name?: string) =>
        name ? variable(name) : quoted === undefined ? whole : (escaped as string),
      );
    });
    return unquoted.join('');
  };

  const lines: string[] = [];
  while (at < text.length) {
    if (take(NOTHING)) continue;
    const section = take(SECTION)?.[1]?.trim();
    const [, key, list] = (section === undefined && take(KEY)) || [];
    if (section !== undefined)
      lines.push(`[${JSON.stringify(section.replace(/^(["'])(.*)\1$/, '$2').replaceAll('.', '\\.'))}]`);
    else if (key) lines.push(`${JSON.stringify(key + (list ? '[]' : ''))}=${JSON.stringify(` ${value()}`)}`);
    else fail('this is neither a setting nor a section.', 'Write NAME = VALUE, or start a comment with ;');
  }
  // The space before each value kept `ini` from reading "true" and "null" as other types.
  return JSON.parse(JSON.stringify(decode(lines.join('\n'))), (_, each) =>
    typeof each === 'string' ? each.slice(1) : each,
  );
}

/** One section's settings, whose names may be in any case. It remembers which were asked for. */
export class Section {
  private readonly values: Map<string, { written: string; value: unknown }>;
  private readonly asked = new Set<string>();

  constructor(values: JsonObject) {
    this.values = new Map(
      Object.entries(values).map(([written, value]) => [written.toLowerCase(), { written, value }]),
    );
  }

  private get(key: string): unknown {
    this.asked.add(key);
    return this.values.get(key)?.value;
  }

  /** `undefined` if it is absent or empty. */
  text(key: string): string | undefined {
    const value = [this.get(key)].flat().at(-1);
    return value === true ? '1' : value == null || value === false || value === '' ? undefined : String(value);
  }

  isOn(key: string, otherwise = false): boolean {
    const text = this.text(key) ?? '0';
    if (/^(false|off|no|none)$/i.test(text)) {
      throw new EnmusterError(
        'config',
        `"${this.values.get(key)?.written}" is "${text}" in quotes, which PHP takes for yes.`,
        {
          hint: 'Write no or yes, without quotes.',
        },
      );
    }
    return this.get(key) === undefined ? otherwise : text !== '0';
  }

  /** The items of a list, or the parts of a text. */
  list(key: string, separator = /\n/): string[] {
    const value = this.get(key);
    const items = Array.isArray(value)
      ? value
      : isObject(value)
        ? Object.values(value)
        : (this.text(key)?.split(separator) ?? []);
    return items.map((item) => (typeof item === 'string' ? item.trim() : JSON.stringify(item))).filter(Boolean);
  }

  /** The names, as written, of those that hold something and were not asked for. */
  rest(): string[] {
    const unasked = [...this.values].filter(([key]) => !this.asked.has(key));
    return unasked.filter(([key]) => this.list(key).length > 0).map(([, { written }]) => written);
  }
}
