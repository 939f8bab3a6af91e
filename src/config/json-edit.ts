/** jsonc-parser's own `modify` reformats the lines round an edit, and drops or moves the comments beside it. */
import { findNodeAtLocation, type JSONPath, type Node } from 'jsonc-parser';
import { isObject, parseObject } from './document.ts';

/** Sets a property of an object that exists. */
export function setValue(text: string, path: readonly string[], value: unknown): string {
  const root = parseObject(text, '') as Node;
  const unit = (root.children?.[0] && indentAt(text, root.children[0].offset)) || '  ';
  const existing = findNodeAtLocation(root, [...path]);
  if (existing)
    return splice(text, existing.offset, endOf(existing), print(value, indentAt(text, existing.offset), unit));

  const parent = findNodeAtLocation(root, path.slice(0, -1)) as Node;
  const last = parent.children?.at(-1);
  const close = endOf(parent) - 1;
  const key = JSON.stringify(path.at(-1));
  const trailingComma = last && commaAfter(text, last) !== undefined;
  const ownLine = startsLine(text, close);
  let edited: string;
  if (last && !ownLine) {
    const end = trailingComma ? (commaAfter(text, last) as number) + 1 : endOf(last);
    return splice(text, end, end, `${trailingComma ? '' : ','} ${key}: ${print(value)}`);
  }
  const outer = indentAt(text, parent.offset);
  const indent = last && startsLine(text, last.offset) ? indentAt(text, last.offset) : outer + unit;
  const line = `${indent}${key}: ${print(value, indent, unit)}${trailingComma ? ',' : ''}\n`;
  if (ownLine) edited = splice(text, lineStart(text, close), lineStart(text, close), line);
  else edited = splice(text, close, close, `\n${line}${outer}`);
  return last && !trailingComma ? splice(edited, endOf(last), endOf(last), ',') : edited;
}

/** Removes a property or a list item, if it exists, with its comma and a line that this leaves blank. */
export function removeValue(text: string, path: JSONPath): string {
  const root = parseObject(text, '');
  const found = root && findNodeAtLocation(root, path);
  if (!found) return text;
  const node = found.parent?.type === 'property' ? found.parent : found;
  const siblings = node.parent?.children ?? [];
  const previous = siblings[siblings.indexOf(node) - 1];
  const ownComma = commaAfter(text, node);

  let edited = ownComma === undefined ? text : splice(text, ownComma, ownComma + 1, '');
  const after = /^[ \t]*\n?/.exec(edited.slice(endOf(node)))?.[0] ?? '';
  if (after.endsWith('\n') && startsLine(text, node.offset)) {
    edited = splice(edited, lineStart(text, node.offset), endOf(node) + after.length, '');
  } else if (ownComma !== undefined) {
    edited = splice(edited, node.offset, endOf(node) + after.replace('\n', '').length, '');
  } else {
    edited = splice(edited, text.slice(0, node.offset).replace(/[ \t]+$/, '').length, endOf(node), '');
  }
  const earlierComma = ownComma === undefined && previous ? commaAfter(text, previous) : undefined;
  return earlierComma === undefined ? edited : splice(edited, earlierComma, earlierComma + 1, '');
}

/** On one line if no `indent` is given. Lists of plain values always are. */
function print(value: unknown, indent?: string, unit = ''): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const flat = indent === undefined || (Array.isArray(value) && !value.some(isObject));
  const inner = flat ? undefined : indent + unit;
  const [open, close] = Array.isArray(value) ? '[]' : '{}';
  const items = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => (Array.isArray(value) ? '' : `${JSON.stringify(key)}: `) + print(item, inner, unit));
  if (flat || items.length === 0) return `${open}${items.join(', ')}${close}`;
  return `${open}\n${inner}${items.join(`,\n${inner}`)}\n${indent}${close}`;
}

function commaAfter(text: string, node: Node): number | undefined {
  const gap = /(?:[\s\u200B]|\/\/[^\n]*|\/\*[\s\S]*?\*\/)*/y;
  gap.lastIndex = endOf(node);
  gap.exec(text);
  return text[gap.lastIndex] === ',' ? gap.lastIndex : undefined;
}

function endOf(node: Node): number {
  return node.offset + node.length;
}

function lineStart(text: string, offset: number): number {
  return text.lastIndexOf('\n', offset - 1) + 1;
}

function startsLine(text: string, offset: number): boolean {
  return text.slice(lineStart(text, offset), offset).trim() === '';
}

function indentAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(lineStart(text, offset), offset))?.[0] ?? '';
}

function splice(text: string, start: number, end: number, inserted: string): string {
  return text.slice(0, start) + inserted + text.slice(end);
}
