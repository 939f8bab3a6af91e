/** Holds the file's path for a command, so that the shell never reads a name as code. */
export const FILE_VARIABLE = 'ENMUSTER_FILE';
/** Holds a path to the same bytes that has only harmless characters. */
export const PLAIN_FILE_VARIABLE = 'ENMUSTER_PLAIN_FILE';

type Quoting = "'" | '"' | '(' | '`';

/** Whether the quoted text round a `{}` is likely to be a script for another program, as after `sh -c` or `php -r`. */
function isScript(command: string, start: number, at: number): boolean {
  const quote = command[start] as string;
  const end = command.indexOf(quote, at);
  return /[\s'"(<;|&]/.test(command.slice(start + 1, end === -1 ? undefined : end));
}

/**
 * Replaces each `{}` of a POSIX shell command with a variable, quoted to suit the place where it stands. A name that
 * will be read a second time, by a program whose quoting we can't know, is given as the plain path.
 */
export function fillPosix(command: string): string {
  const readTwice = /\b(eval|xargs +-I|ssh|[a-z]*sh +-[a-z]*c)\b|\| *[a-z]*sh\b/.test(command);
  const open: { quoting: Quoting; start: number }[] = [];
  let filled = '';
  for (let at = 0; at < command.length; at++) {
    const character = command[at] as string;
    const { quoting, start = 0 } = open.at(-1) ?? {};
    let text = character;
    if (command.startsWith('{}', at)) {
      const quoted = quoting === "'" || quoting === '"';
      const plain = readTwice || (quoted && isScript(command, start, at));
      const variable = `\${${plain ? PLAIN_FILE_VARIABLE : FILE_VARIABLE}}`;
      text = quoting === '"' ? variable : quoting === "'" ? `'"${variable}"'` : `"${variable}"`;
      at++;
    } else if (quoting === "'") {
      if (character === "'") open.pop();
    } else if (character === '\\') {
      text += command[++at] ?? '';
    } else if (character === (quoting === '(' ? ')' : quoting)) {
      open.pop();
    } else if (command.startsWith('$(', at)) {
      open.push({ quoting: '(', start: ++at });
      text = '$(';
    } else if (character === '`' || (quoting !== '"' && `'"(`.includes(character))) {
      open.push({ quoting: character as Quoting, start: at });
    }
    filled += text;
  }
  return filled;
}

/** cmd.exe expands variables before it parses, and knows no single quotes. */
export function fillWindows(command: string): string {
  const variable = `%${PLAIN_FILE_VARIABLE}%`;
  return command.replace(/'\{\}'|\{\}/g, (_, at: number) =>
    command.slice(0, at).split('"').length % 2 === 0 ? variable : `"${variable}"`,
  );
}
