import { StringDecoder } from 'node:string_decoder';
import type { RemoteCommand } from '../transport.ts';
import { quote } from './quote.ts';
import type { Shells } from './shells.ts';

/** What `ssh` reports when the host tells no status. */
const NO_STATUS = 255;

/** `folder` is the command's folder as the host takes it. */
export function runCommand(shells: Shells, remote: RemoteCommand, folder: string): Promise<number> {
  const { command, env, stdin, onOutput } = remote;
  const variables = Object.entries(env).map(([name, value]) => `export ${quote(`${name}=${value}`)}; `);
  const words = typeof command === 'string' ? ['sh', '-c', command] : command;
  const restoreLocale = 'LC_ALL=$_locale; [ -n "$LC_ALL" ] || unset LC_ALL';
  // The subshell keeps a program's name from meaning a function or built-in, and `exit` gives a signal its number.
  const line = `exec 2>&1; cd ${quote(folder)} || exit; (${restoreLocale}; ${variables.join('')}exec ${words.map(quote).join(' ')}); exit`;
  return shells.useUp(async (shell) => {
    shell.send(`${line}\n`);
    shell.send(stdin);
    shell.endInput();
    const decoder = new StringDecoder('utf8');
    const show = (text: string) => text && onOutput(text);
    for await (const chunk of shell.untilEnd()) show(decoder.write(chunk));
    show(decoder.end());
    return (await shell.closed) ?? NO_STATUS;
  });
}
