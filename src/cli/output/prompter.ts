import { openSync } from 'node:fs';
import { ReadStream } from 'node:tty';
import type { Context, Prompter } from '../../base/context.ts';
import { interrupted, throwIfAborted } from '../../base/errors.ts';
import type { Printer } from './printer.ts';

type Prompts = typeof import('@clack/prompts');
type Common = { message: string; input: ReadStream; output: NodeJS.WriteStream; signal: AbortSignal };

export function isCi(env: Context['env']): boolean {
  const set = (name: string) => !['', '0', 'false'].includes(env[name]?.toLowerCase() ?? '');
  return ['CI', 'GITHUB_ACTIONS', 'GITLAB_CI', 'TF_BUILD', 'JENKINS_URL', 'TEAMCITY_VERSION'].some(set);
}

/** Where a person can answer. A Git hook's stdin is Git's, so it asks on the terminal itself, as Git does. */
export function keyboard(printer: Printer, inHook: boolean): ReadStream | undefined {
  if (!printer.isTerminal('stderr') || isCi(process.env)) return undefined;
  if (!inHook) return process.stdin.isTTY ? process.stdin : undefined;
  try {
    return new ReadStream(openSync('/dev/tty', 'r'));
  } catch {
    return undefined;
  }
}

/** Asks on stderr, one question at a time. Cancelling a question stops the whole command, as Ctrl-C does. */
export function createPrompter(printer: Printer, input: ReadStream, stop: AbortController): Prompter {
  // `script`, `expect` and a container's terminal may report no size, at which clack wraps each letter, or never ends.
  for (const stream of [process.stdout, process.stderr].filter(({ isTTY }) => isTTY)) {
    stream.columns ||= 80;
    stream.rows ||= 24;
  }
  let queue: Promise<unknown> = Promise.resolve();
  const standAside = <T>(work: () => Promise<T>): Promise<T> => {
    const turn = queue.then(() => {
      throwIfAborted(stop.signal);
      return printer.holdDuring(work);
    });
    queue = turn.catch(() => {});
    return turn;
  };
  const ask = <T>(question: string, show: (prompts: Prompts, common: Common) => Promise<T | symbol>): Promise<T> =>
    standAside(async () => {
      const lines = printer.fold('stderr', question, 4).map((line) => printer.clean(line));
      const common = { message: lines.join('\n'), input, output: process.stderr, signal: stop.signal };
      const answer = await show(await import('@clack/prompts'), common);
      if (typeof answer !== 'symbol') return answer;
      stop.abort();
      throw interrupted();
    });
  return {
    standAside,
    confirm: (question, initialValue = false) =>
      ask<boolean>(question, ({ confirm }, common) => confirm({ ...common, initialValue })),
    async text(question, suggestion) {
      const placeholder = suggestion && printer.clean(suggestion);
      return (
        (await ask<string>(question, ({ text, S_BAR }, common) => text({ ...beside(S_BAR, common), placeholder }))) ||
        suggestion ||
        ''
      );
    },
    async secret(question) {
      const secret =
        (await ask<string>(question, ({ password, S_BAR }, common) => password(beside(S_BAR, common)))) ?? '';
      printer.secrets.add(secret);
      return secret;
    },
    pick: (question, choices) =>
      ask<string[]>(question, ({ multiselect }, common) =>
        multiselect({
          ...common,
          options: choices.map(({ value, label }) => ({ value, label: printer.clean(label) })),
          initialValues: choices.map(({ value }) => value),
          required: false,
        }),
      ),
  };
}

/** clack draws its bar beside a question's further lines only for lists and for yes or no. */
function beside(bar: string, common: Common): Common {
  return { ...common, message: common.message.replaceAll('\n', `\n${bar}  `) };
}
