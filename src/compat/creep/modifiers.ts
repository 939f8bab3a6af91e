import type { JsonObject } from '../../config/document.ts';

const PYTHON_SYNTAX: Readonly<Record<string, string>> = { '\\A': '^', '\\Z': '$', '(?P<': '(?<' };

/** Our `rename` replaces what the pattern matched, and creep's the whole name. So the pattern is made to match all. */
function matchingWhole(pattern: string): string {
  const [, flag = '', body = ''] = /^(\(\?i\))?(.*)$/s.exec(pattern) ?? [];
  const isWhole = /^(\^|\(?\.[*+])[^|]*[^\\]\$$/.test(body);
  return isWhole ? pattern : `${flag}^.*?(?:${body}).*$`;
}

/** creep's regular expressions are Python's, and `name` is its former word for `rename`. */
export function modifierOf({ pattern, name, rename = name, link, modify, chmod, filter }: JsonObject): JsonObject {
  const translate = (piece: string, group?: string) => (group ? `\\k<${group}>` : (PYTHON_SYNTAX[piece] ?? piece));
  const ours = typeof pattern === 'string' ? pattern.replace(/\\.|\(\?P<|\(\?P=(\w+)\)/g, translate) : undefined;
  return {
    pattern: ours !== undefined && typeof rename === 'string' ? matchingWhole(ours) : (ours ?? pattern),
    rename: typeof rename === 'string' ? rename.replace(/\\g<(\d)>(?!\d)/g, '\\$1') : rename,
    ...{ link, modify, chmod, filter },
  };
}
