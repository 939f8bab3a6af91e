import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import {
  findNodeAtLocation,
  getNodeValue,
  type JSONPath,
  type Node,
  type ParseError,
  parseTree,
  printParseErrorCode,
} from 'jsonc-parser';
import { collect } from '../base/content.ts';
import { EnmusterError, messageOf } from '../base/errors.ts';
import { isAbsence } from '../base/files.ts';
import { LIMITS } from '../base/limits.ts';
import { decodeTextFile } from '../base/text-file.ts';

export type JsonObject = Readonly<Record<string, unknown>>;

/** Settings, and where each of them was written. */
export interface Document {
  readonly values: JsonObject;
  /** Such as `.enmuster.env, line 4`. */
  locate(path: JSONPath): string;
}

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A file of settings, within the size limit. `undefined` if it is absent. */
export async function readSettingsFile(file: string, label = file): Promise<Buffer | undefined> {
  const limit = LIMITS.configBytes;
  let bytes: Buffer;
  try {
    const found = await stat(file);
    // A pipe has no size to check beforehand.
    bytes = await (found.isFile() && found.size <= limit
      ? readFile(file)
      : collect(createReadStream(file, { end: limit })));
  } catch (error) {
    if (isAbsence(error)) return undefined;
    throw new EnmusterError('config', `Can't read ${label}: ${messageOf(error)}`, { path: file, cause: error });
  }
  if (bytes.length > limit) {
    throw new EnmusterError('config', `${label} is larger than the limit of ${limit / 2 ** 20} MB.`, {
      hint: 'Check that it is the right file.',
      path: file,
    });
  }
  return bytes;
}

export async function readSettingsText(file: string, label = file): Promise<string | undefined> {
  const bytes = await readSettingsFile(file, label);
  return bytes && decodeTextFile(bytes, label);
}

export function parseDocument(text: string, label: string): Document {
  const root = parseObject(text, label);
  return {
    values: root ? getNodeValue(root) : {},
    locate(path) {
      for (let length = path.length; root && length > 0; length--) {
        const node = findNodeAtLocation(root, path.slice(0, length));
        if (node) return lineAt(text, label, (node.parent?.type === 'property' ? node.parent : node).offset);
      }
      return label;
    },
  };
}

/** The syntax tree; `undefined` for a file with only comments. Errors never quote the text, which may hold secrets. */
export function parseObject(text: string, label: string): Node | undefined {
  const fail = (offset: number, problem: string, hint?: string): never => {
    throw new EnmusterError('config', `${lineAt(text, label, offset)}: ${problem}`, { hint });
  };
  const errors: ParseError[] = [];
  let root: Node | undefined;
  try {
    root = parseTree(withPlainSpaces(text), errors, { allowTrailingComma: true, allowEmptyContent: true });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    fail(0, 'brackets are nested too deeply.');
  }
  if (errors[0]) fail(errors[0].offset, ...explain(errors[0], text));
  if (root && root.type !== 'object') fail(root.offset, 'the file must hold one object, in { }.');

  for (const nodes = root ? [root] : []; nodes.length > 0; ) {
    const { type, children = [] } = nodes.pop() as Node;
    const seen = new Map<string, number>();
    for (const child of children) {
      nodes.push(child);
      if (type !== 'object') continue;
      const key: string = child.children?.[0]?.value;
      const first = seen.get(key);
      if (first !== undefined) {
        fail(child.offset, `"${key}" is repeated; it is also on line ${lineOf(text, first)}.`, 'Keep one of the two.');
      }
      seen.set(key, child.offset);
    }
  }
  return root;
}

/** Text pasted from a web page is indented with no-break and zero-width spaces. Offsets stay as they are. */
function withPlainSpaces(text: string): string {
  const tokens = /"(?:[^"\\\n]|\\.)*"|\/\/.*|[\u00A0\u2000-\u200B\u202F\u3000]/g;
  return text.replace(tokens, (token) => (token.length === 1 ? ' ' : token));
}

const SYNTAX_PROBLEMS: Readonly<Record<string, string>> = {
  PropertyNameExpected: 'a name in double quotes is expected.',
  ValueExpected: 'a value is expected.',
  ColonExpected: 'a colon is missing.',
  CommaExpected: 'a comma is missing before this.',
  CloseBraceExpected: 'a closing } is missing.',
  CloseBracketExpected: 'a closing ] is missing.',
  EndOfFileExpected: 'there is text after the last closing bracket.',
  UnexpectedEndOfComment: 'a /* comment is never closed.',
  UnexpectedEndOfString: 'a closing quote is missing.',
  InvalidCharacter: 'text in quotes holds a tab or another control character.',
};

function explain({ error, offset }: ParseError, text: string): [problem: string, hint?: string] {
  const code = printParseErrorCode(error);
  const line = text.slice(text.lastIndexOf('\n', offset) + 1).split('\n', 1)[0] ?? '';
  if (/[\u201c-\u201e\u2018\u2019\xab\xbb]/.test(line))
    return ['curly quotes are not JSON.', 'Replace them with straight ones: ".'];
  if (code === 'InvalidEscapeCharacter' || code === 'InvalidUnicode' || /\\",?\s*$/.test(line)) {
    return ['a single backslash starts an escape in JSON.', 'Write \\\\ for a backslash, or / in a Windows path.'];
  }
  if (/^(<{7}|={7}|>{7})/.test(line)) return ['a merge conflict is not resolved.'];
  if (text[offset] === "'") return ['single quotes are not JSON.', 'Use double quotes: ".'];
  if (/(?<![\w.])0[\do]/.test(text.slice(offset - 2, offset + 1))) {
    return ["a number can't start with 0 in JSON.", 'Put a mode in quotes: "0644".'];
  }
  if (text[offset] === '#') return ['# does not start a comment in JSON.', 'Use // or /* */.'];
  if (/^\s*(export\s+)?\w+=/.test(line)) {
    return ['the file is JSON, not NAME=value lines.', 'It looks like this: {"production": "sftp://user@host/path"}'];
  }
  return [
    SYNTAX_PROBLEMS[code] ?? 'this is not JSON.',
    code === 'InvalidSymbol' ? 'Names and text need double quotes.' : undefined,
  ];
}

function lineOf(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function lineAt(text: string, label: string, offset: number): string {
  return `${label}, line ${lineOf(text, offset)}`;
}
