import { isWithin } from '../../base/paths.ts';
import { lastMatch, type Rule } from '../patterns.ts';

/** True for `name`, false for `-name`, text for `name=text`, undefined for `!name`. */
type Value = boolean | string | undefined;
type Assignment = readonly [name: string, value: Value];

type Line = { folder: string; pattern: string; assignments: readonly Assignment[]; rank: number };

/** The attributes that change a file's bytes in a checkout. */
export type Attributes = Partial<Record<(typeof RELEVANT)[number], Value>>;

const RELEVANT = ['text', 'crlf', 'eol', 'ident', 'filter', 'working-tree-encoding'] as const;
const ESCAPES: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** Reads the inside of a string that Git quoted as C does. */
export function unquote(text: string): string {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/\\([0-3][0-7]{2}|.)/gs, (_, code: string) =>
      code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : (ESCAPES[code] ?? code),
    );
  return Buffer.from(bytes, 'latin1').toString();
}

function parseAssignment(word: string): Assignment {
  const [, sign, name = '', value] = /^([-!]?)([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
  return [name, sign === '' ? (value ?? true) : sign === '-' ? false : undefined];
}

export function* attributeLines(text: string): Iterable<{ pattern: string; assignments: Assignment[] }> {
  for (const line of text.replace(/^\ufeff/, '').split('\n')) {
    const [, quoted, plain, rest = ''] = /^[ \t\r]*(?:"((?:[^"\\]|\\.)*)"|([^ \t\r]+))(.*)$/s.exec(line) ?? [];
    const pattern = quoted === undefined ? plain : unquote(quoted);
    if (!pattern || pattern.startsWith('!') || plain?.startsWith('#')) continue;
    yield { pattern, assignments: (rest.match(/[^ \t\r]+/g) ?? []).map(parseAssignment).reverse() };
  }
}

/** Finds the last line of a folder's file that speaks of an attribute and matches a path. None if no line speaks of it. */
function finderFor(attribute: string, folder: string, lines: readonly Line[]) {
  const rules: Rule<Line | undefined>[] = lines
    .filter((line) => line.folder === folder && line.assignments.some(([name]) => name === attribute))
    .map((line) => ({ pattern: line.pattern.replace(/^#|(?<!\\) $/g, '\\$&'), value: line }));
  if (rules.length === 0) return [];
  // Unlike in an ignore file, a pattern that matches a folder says nothing of the files in it.
  const find = lastMatch([...rules, { pattern: '!*/', value: undefined }]);
  return (path: string) => (isWithin(path, folder) ? find(folder ? path.slice(folder.length + 1) : path) : undefined);
}

/**
 * Looks up a path in a commit's `.gitattributes` files, given by their folders. The machine's own attributes play no
 * part. Undefined if no line could change any file's bytes, which is the usual case.
 */
export function compileAttributes(files: ReadonlyMap<string, string>): ((path: string) => Attributes) | undefined {
  const macros = new Map<string, readonly Assignment[]>([['binary', [['text', false]]]]);
  const lines: Line[] = [];
  let converts = false;
  for (const [folder, text] of [...files].sort(([a], [b]) => a.length - b.length)) {
    for (const { pattern, assignments } of attributeLines(text)) {
      if (!pattern.startsWith('[attr]')) lines.push({ folder, pattern, assignments, rank: lines.length });
      else if (folder === '') macros.set(pattern.slice('[attr]'.length), assignments);
      converts ||= assignments.some(([name, value]) =>
        name === 'eol' ? value === 'crlf' : value && ['ident', 'filter', 'working-tree-encoding'].includes(name),
      );
    }
  }
  if (!converts) return undefined;
  const finders = [...files.keys()].flatMap((folder) =>
    [...RELEVANT, ...macros.keys()].flatMap((name) => finderFor(name, folder, lines)),
  );

  // From the strongest line to the weakest: the first word on an attribute stands.
  return (path) => {
    const values = new Map<string, Value>();
    const assign = (assignments: readonly Assignment[]): void => {
      for (const [attribute, value] of assignments) {
        if (values.has(attribute)) continue;
        values.set(attribute, value);
        if (value === true) assign(macros.get(attribute) ?? []);
      }
    };
    const matching = finders.flatMap((find) => find(path) || []);
    for (const { assignments } of matching.sort((a, b) => b.rank - a.rank)) assign(assignments);
    const attributes: Attributes = {};
    for (const key of RELEVANT) if (values.get(key) !== undefined) attributes[key] = values.get(key);
    return attributes;
  };
}
