import { shellQuote } from '../../base/shell-quote.ts';

/** One word for `sh`, on one line. The shell must have run `PRELUDE`. */
export function quote(text: string): string {
  if (text.includes('\0')) throw new RangeError('A shell word cannot hold a NUL character.');
  return shellQuote(text).replaceAll('\n', `'"$_nl"'`);
}

/**
 * Starts in the login folder, wherever a start-up file went, and in the C locale, where names are bytes and errors
 * are in English.
 */
export const PRELUDE = [
  `_nl=$(printf '\\n.'); _nl=\${_nl%.}`,
  '_locale=${LC_ALL-}; LC_ALL=C; export LC_ALL',
  'unset CDPATH; cd 2>/dev/null',
].join('\n');
