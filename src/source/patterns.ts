import ignore from 'ignore';

export type PathTest = (path: string, isFolder?: boolean) => boolean;

/** A gitignore pattern, and what to answer for a path that it matches. */
export interface Rule<T> {
  readonly pattern: string;
  readonly value: T;
}

/** The value of the last pattern that matches a path or a folder above it; `false` if it negates the path itself. */
export function lastMatch<T>(rules: readonly Rule<T>[], { ignoreCase = false } = {}) {
  // `ignore` would take a name's last character for the end of the line.
  const marked = rules.map(({ pattern }, at) => ({ pattern: pattern.replace(/\\?([\r\n])$/, '[$1]'), mark: `${at}` }));
  const list = ignore({ ignoreCase, allowRelativePaths: true }).add(marked as never);
  return (path: string, isFolder = false): T | false | undefined => {
    if (rules.length === 0 || path === '') return undefined;
    const { rule, unignored } = list.test(isFolder ? `${path}/` : path);
    return rule ? rules[Number(rule.mark)]?.value : unignored ? false : undefined;
  };
}

/** Whether gitignore patterns match a path or a folder above it. `ä` matches as one character and, as on macOS, two. */
export function matcher(patterns: readonly string[], options?: { ignoreCase?: boolean }): PathTest {
  if (patterns.length === 0) return () => false;
  const find = lastMatch(
    patterns.map((pattern) => ({ pattern: pattern.normalize(), value: true })),
    options,
  );
  return (path, isFolder) => find(path.normalize(), isFolder) ?? false;
}

/** The spelling of a text, in either of Unicode's normal forms, that an expression matches. */
export function spellingFor(expression: RegExp, text: string): string | undefined {
  if (expression.test(text)) return text;
  if (!/[\x80-\uffff]/.test(text)) return undefined;
  return [text.normalize('NFC'), text.normalize('NFD')].find((form) => expression.test(form));
}
