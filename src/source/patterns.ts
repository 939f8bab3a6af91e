import { nameOf, parentOf } from '../base/paths.ts';
import { globExpression } from './glob.ts';

export type PathTest = (path: string, isFolder?: boolean) => boolean;

/** One pattern of an ignore or attributes file. It speaks of a path itself, not of the folders above it. */
export class Pattern {
  private readonly foldersOnly: boolean;
  private readonly anchored: boolean;
  private readonly expression: RegExp;

  constructor(text: string, ignoreCase = false) {
    this.foldersOnly = text.endsWith('/');
    const glob = this.foldersOnly ? text.slice(0, -1) : text;
    this.anchored = glob.includes('/');
    this.expression = globExpression(glob.replace(/^\//, ''), ignoreCase);
  }

  matches(path: string, name: string, isFolder: boolean): boolean {
    return (isFolder || !this.foldersOnly) && this.expression.test(this.anchored ? path : name);
  }
}

/** Spaces at the end don't count, unless a backslash quotes them. */
function trimEnd(line: string): string {
  let end = 0;
  for (let at = 0; at < line.length; at++) {
    if (line[at] === '\\') end = ++at + 1;
    else if (line[at] !== ' ') end = at + 1;
  }
  return line.slice(0, end);
}

/** Extends a test to all that lies below a folder that passes it. */
function withDescendants(test: (path: string, isFolder: boolean) => boolean): PathTest {
  const folders = new Map([
    ['', false],
    ['/', false],
  ]);
  const folderPasses = (folder: string): boolean => {
    let passes = folders.get(folder);
    if (passes === undefined) {
      passes = folderPasses(parentOf(folder)) || test(folder, true);
      folders.set(folder, passes);
    }
    return passes;
  };
  return (path, isFolder = false) =>
    isFolder ? folderPasses(path) : folderPasses(parentOf(path)) || test(path, false);
}

/** Whether gitignore patterns match a path or a folder above it. The last match wins, and `!` negates. */
export function matcher(patterns: readonly string[], { ignoreCase = false } = {}): PathTest {
  const rules = patterns
    .map(trimEnd)
    .filter((line) => line !== '' && !line.startsWith('#'))
    .map((line) => ({ negated: line.startsWith('!'), pattern: new Pattern(line.replace(/^!/, ''), ignoreCase) }))
    .reverse();
  if (rules.length === 0) return () => false;
  return withDescendants((path, isFolder) => {
    const name = nameOf(path);
    for (const { negated, pattern } of rules) if (pattern.matches(path, name, isFolder)) return !negated;
    return false;
  });
}
