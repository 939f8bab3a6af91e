import { shellQuote } from '../../base/shell-quote.ts';

/** One of our commands, for the user to type. */
export function toType(...words: readonly (string | false | undefined)[]): string {
  const typed = words.flatMap((word) => (!word ? [] : /^[\w./-]+$/.test(word) ? word : shellQuote(word)));
  return `git enmuster ${typed.join(' ')}`;
}
