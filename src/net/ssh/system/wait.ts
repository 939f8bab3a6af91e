import { EnmusterError, interrupted } from '../../../base/errors.ts';
import type { Askpass } from './askpass.ts';
import type { SystemLogin } from './login.ts';
import type { Tied } from './program.ts';

export interface Waiting {
  readonly askpass?: Askpass;
  /** No jump host's `ssh` can be asking. */
  readonly direct: boolean;
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  isReady(): boolean;
}

const POLL_MS = 4;
/** What `ssh` started may hold its output open after it has ended. */
const LAST_WORDS_MS = 1000;

/** A master that is to be kept goes into the background once it has logged in, so an exit with 0 counts as ready. */
export function untilLoggedIn({ child }: Tied, login: SystemLogin, waiting: Waiting): Promise<void> {
  const { askpass, direct, timeoutMs, signal, isReady } = waiting;
  let [heardAt, questions, endedAt] = [Date.now(), 0, Number.POSITIVE_INFINITY];
  let timer: NodeJS.Timeout | undefined;
  return new Promise<void>((resolve, reject) => {
    child.stdin.end();
    child.stdout.resume();
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      heardAt = Date.now();
      login.log.add(text);
    });
    askpass?.answerWith(async (prompt) => {
      questions++;
      try {
        // The log comes by another pipe, and tells what the question is about.
        await new Promise(setImmediate);
        return await login.answer(prompt, direct || prompt.pid === child.pid);
      } catch (error) {
        reject(error);
        throw error;
      } finally {
        questions--;
        heardAt = Date.now();
      }
    });
    child.on('exit', (status) => {
      if (status === 0) resolve();
      endedAt = Date.now();
    });
    child.on('close', () => reject(login.explain()));
    timer = setInterval(() => {
      if (signal?.aborted) reject(interrupted());
      else if (isReady()) resolve();
      else if (login.isMisdirected || Date.now() - endedAt > LAST_WORDS_MS) reject(login.explain());
      else if (questions === 0 && Date.now() - heardAt > timeoutMs) {
        const { software, words } = login.log;
        const details = { reason: software ? 'transient' : 'unreachable', reply: words.at(-1) } as const;
        reject(
          new EnmusterError('connect', `${login.peer} was silent for ${timeoutMs / 1000} s during the login.`, details),
        );
      }
    }, POLL_MS);
  }).finally(() => clearInterval(timer));
}
