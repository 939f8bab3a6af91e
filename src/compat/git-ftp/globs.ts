/** `.git-ftp-ignore` holds shell patterns for whole paths from the top of the work tree, in which `*` matches `/` too. */
import { characterSource } from './brackets.ts';

/** `*`, or what matches one character: `?`, a bracket expression, or a literal, which is escaped if it needs to be. */
export type Token = string;

export function tokensOf(pattern: string): Token[] {
  const tokens = pattern.match(/\*+|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|\\.|./gsu) ?? [];
  return tokens.map((token) =>
    token[0] === '*' ? '*' : /^([[\\])$/.test(token) ? `\\${token}` : token.replace(/^\\([\w/.-])$/, '$1'),
  );
}

function sourceOf(token: Token): string {
  return token === '*' ? '.*' : token === '?' ? '.' : characterSource(token);
}

export function expressionOf(tokens: readonly Token[]): RegExp {
  return new RegExp(`^${tokens.map(sourceOf).join('')}$`, 'su');
}

/** Each rest of a pattern that can follow a prefix: together they match what it matches below that folder. */
export function below(prefix: string, tokens: readonly Token[]): Token[][] {
  let positions = [0];
  for (const character of prefix) {
    const reached = positions.flatMap((at) => (tokens[at] === '*' ? [at, at + 1] : at));
    const next = reached.flatMap((at) => {
      const token = tokens[at];
      if (token === undefined) return [];
      return token === '*' ? at : expressionOf([token]).test(character) ? at + 1 : [];
    });
    positions = [...new Set(next)];
  }
  return positions.map((at) => tokens.slice(at)).filter((rest) => rest.length > 0);
}

/** Each doubles the number of patterns. */
const MOST_INNER_STARS = 3;

/** Gitignore patterns for the same files. `undefined` if it would take too many. */
export function gitignoreOf(tokens: readonly Token[]): string[] | undefined {
  const anywhere = tokens[0] === '*';
  const rest = anywhere ? tokens.slice(1) : tokens;
  // A last star needs no help: a gitignore pattern that matches a folder takes in all that it holds.
  const inner = rest.slice(0, -1).filter((token) => token === '*');
  if (inner.length > MOST_INNER_STARS) return undefined;
  let forms = [anywhere ? '*' : '/'];
  for (const [index, token] of rest.entries()) {
    const isLast = index === rest.length - 1;
    const choices = token === '*' && !isLast ? ['*', '*/**/*'] : [isLast && token === ' ' ? '[ ]' : token];
    forms = forms.flatMap((form) => choices.map((choice) => form + choice));
  }
  return forms.map((form) => (anywhere && form.includes('/') ? `**/${form}` : form));
}
