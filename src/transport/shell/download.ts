import { asEnmusterError, EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import { refusal } from '../posix-host.ts';
import type { Download, Outcome } from '../transport.ts';
import type { ShellChannel } from './channel.ts';
import { quote } from './quote.ts';
import { COMMON_LIBRARY } from './sh-library.ts';
import type { Shells } from './shells.ts';

/** All files come in one stream: each is its bytes, the marker, `+`, `-` or a message, and the marker again. */
export async function downloadFiles(
  shells: Shells,
  files: readonly Download[],
  at: (path: string) => string,
  signal?: AbortSignal,
): Promise<Outcome<boolean>[]> {
  const outcomes: Outcome<boolean>[] = [];
  while (outcomes.length < files.length) {
    const left = files.slice(outcomes.length);
    await shells
      .use(async (shell) => {
        shell.send(left.map(({ path }) => `_get ${quote(at(path))} ${shell.marker}\n`).join(''));
        for (const file of left) {
          const { outcome, inStep } = await receive(shell, file, signal);
          throwIfAborted(signal);
          outcomes.push(outcome);
          // Hanging up beats reading the rest of a large file that nobody wants.
          if (!inStep) return shell.discard();
        }
      }, COMMON_LIBRARY)
      .catch((error) => {
        if (!isTransient(error)) throw error;
        while (outcomes.length < files.length) outcomes.push(error);
      });
  }
  return outcomes;
}

async function receive(shell: ShellChannel, { path, consume }: Download, signal?: AbortSignal) {
  const body = shell.untilMarker();
  let status: string | undefined;
  let broken: unknown;
  const next = async (): Promise<Buffer | undefined> => {
    try {
      const { value } = await body.next();
      if (!value) status ??= await shell.reply();
      return value ?? undefined;
    } catch (error) {
      broken = error;
      throw error;
    }
  };
  const failure = () => (status === '+' ? undefined : refusal('download', 'read', path, status ?? ''));
  const first = await next();
  if (!first && status !== '+') return { outcome: status === '-' ? false : (failure() as EnmusterError), inStep: true };
  async function* chunks() {
    for (let chunk = first; chunk; chunk = await next()) {
      throwIfAborted(signal);
      yield chunk;
    }
    if (failure()) throw failure();
  }
  const outcome: Outcome<boolean> = await consume(chunks()).then(
    () => true,
    (error) => asEnmusterError(error, 'download'),
  );
  if (broken instanceof EnmusterError) throw broken;
  return { outcome, inStep: status !== undefined };
}
