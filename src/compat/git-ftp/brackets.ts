const CLASSES: Readonly<Record<string, string>> = {
  alnum: 'a-zA-Z0-9',
  alpha: 'a-zA-Z',
  blank: ' \\t',
  cntrl: '\\x00-\\x1f\\x7f',
  digit: '0-9',
  graph: '!-~',
  lower: 'a-z',
  print: ' -~',
  punct: '!-\\/:-@\\[-`\\{-~',
  space: ' \\t\\n\\r',
  upper: 'A-Z',
  xdigit: '0-9a-fA-F',
};

const NOTHING = '[]';

function literal(character: string): string {
  return /\w/.test(character) ? character : `\\u{${character.codePointAt(0)?.toString(16)}}`;
}

/** Reads the bracket expression whose `[` stands before `start`. Undefined if it is malformed. */
function bracket(glob: readonly string[], start: number): { source: string; end: number } | undefined {
  const negated = glob[start] === '!' || glob[start] === '^';
  const first = negated ? start + 1 : start;
  let members = '';
  let low: string | undefined;
  for (let at = first; at < glob.length; at++) {
    if (glob[at] === ']' && at > first) return { source: `[${negated ? '^' : ''}${members}]`, end: at };
    const named = /^\[:([^\]]*):\]/.exec(glob.slice(at).join(''));
    if (named) {
      const name = named[1] as string;
      if (!Object.hasOwn(CLASSES, name)) return undefined;
      members += CLASSES[name];
      at += named[0].length - 1;
      low = undefined;
      continue;
    }
    const from = glob[at] === '-' && glob[at + 1] !== ']' ? low : undefined;
    if (from !== undefined) at++;
    const character = glob[at] === '\\' ? glob[++at] : glob[at];
    if (character === undefined) return undefined;
    if (from === undefined) members += literal(character);
    else if (Buffer.from(from).compare(Buffer.from(character)) <= 0) members += `-${literal(character)}`;
    low = from === undefined ? character : undefined;
  }
  return undefined;
}

/** A bracket expression or a literal, quoted or not, as the source of a regular expression with the flags `su`. */
export function characterSource(token: string): string {
  const glob = [...token];
  return glob[0] === '[' ? (bracket(glob, 1)?.source ?? NOTHING) : literal(glob.at(-1) as string);
}
