import { StringDecoder } from 'node:string_decoder';
import type { RemoteCommand } from '../transport.ts';
import { ShellEnded } from './channel.ts';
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
  // The subshell keeps a program's name from meaning a function or built-in.
  const subshell = `(cd ${quote(folder)} || exit; ${restoreLocale}; ${variables.join('')}exec ${words.map(quote).join(' ')})`;
  return shells.useUp(async (shell) => {
    // The status comes between markers: what the command leaves running may hold the output open for ever.
    shell.send(`exec 2>&1; ${subshell}; ${shell.mark}%s${shell.marker} $?; exit\n`);
    shell.send(stdin);
    shell.endInput();
    const decoder = new StringDecoder('utf8');
    const show = (text: string) => text && onOutput(text);
    try {
      for await (const chunk of shell.untilMarker()) show(decoder.write(chunk));
      show(decoder.end());
      return Number(await shell.reply());
    } catch (error) {
      if (error instanceof ShellEnded) return NO_STATUS;
      throw error;
    } finally {
      shell.discard();
    }
  });
}
