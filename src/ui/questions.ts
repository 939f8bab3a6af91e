import { randomUUID } from 'node:crypto';
import type { Prompter } from '../base/context.ts';
import { EnmusterError, interrupted, throwIfAborted } from '../base/errors.ts';
import type { Answer, Asking, Question } from './protocol.ts';

/** One operation on one target, as its questions see it. */
export interface Asker {
  readonly target: string;
  readonly background: boolean;
  /** Aborting it withdraws the questions, and cancelling a question aborts it. */
  readonly stop: AbortController;
  /** What has been said since the last call. */
  preamble(): string[];
  conceal(secret: string): void;
}

/** A login is asked for once while the window runs. A one-time code is asked for each time. */
const LASTING = /pass(word|phrase)|^User name for/i;
const FLEETING = /one.?time|\b(otp|code|token)\b/i;

/** A project's open questions, and the logins that were typed for it. Those stay in memory, and never go back. */
export class Questions {
  private readonly open = new Map<string, { question: Question; settle(answer?: Answer): void }>();
  private readonly logins = new Map<string, Map<string, string>>();

  constructor(private readonly changed: () => void) {}

  list(): Question[] {
    return Array.from(this.open.values(), ({ question }) => question);
  }

  answer(id: string, answer: Answer | undefined): void {
    const entry = this.open.get(id);
    if (!entry) throw new EnmusterError('usage', 'That question is no longer open.');
    if (answer !== undefined && !fits(entry.question, answer)) {
      throw new EnmusterError('usage', 'That is no answer to this question.');
    }
    entry.settle(answer);
  }

  forgetLogin(target: string): void {
    this.logins.delete(target);
  }

  prompterFor(asker: Asker): Prompter {
    const tried = new Set<string>();
    const askOnce = async (text: string, asking: Asking): Promise<string> => {
      const known = this.logins.get(asker.target) ?? new Map<string, string>();
      const key = text.replace(/^Wrong\. |\n.*/gs, '');
      // Being asked a second time means that the first answer was wrong.
      const remembered = tried.has(key) ? undefined : known.get(key);
      tried.add(key);
      const answer = remembered ?? (await this.ask<string>(asker, text, asking));
      if (LASTING.test(text) && !FLEETING.test(text)) this.logins.set(asker.target, known.set(key, answer));
      return answer;
    };
    return {
      confirm: (text: string, suggestion?: boolean) => this.ask<boolean>(asker, text, { kind: 'confirm', suggestion }),
      pick: (text, choices) => this.ask<string[]>(asker, text, { kind: 'pick', choices }),
      text: async (text, suggestion) => (await askOnce(text, { kind: 'text', suggestion })) || suggestion || '',
      async secret(text) {
        const secret = await askOnce(text, { kind: 'secret' });
        asker.conceal(secret);
        return secret;
      },
    };
  }

  private ask<T extends Answer>({ target, background, stop, preamble }: Asker, text: string, asking: Asking) {
    return new Promise<T>((resolve, reject) => {
      throwIfAborted(stop.signal);
      const id = randomUUID();
      const withdraw = () => settle();
      const settle = (answer?: Answer): void => {
        this.open.delete(id);
        stop.signal.removeEventListener('abort', withdraw);
        this.changed();
        if (answer !== undefined) resolve(answer as T);
        else {
          stop.abort();
          reject(interrupted());
        }
      };
      stop.signal.addEventListener('abort', withdraw);
      this.open.set(id, { question: { ...asking, id, target, text, background, preamble: preamble() }, settle });
      this.changed();
    });
  }
}

function fits(question: Question, answer: Answer): boolean {
  if (question.kind === 'confirm') return typeof answer === 'boolean';
  if (question.kind !== 'pick') return typeof answer === 'string';
  const values = new Set(question.choices.map(({ value }) => value));
  return Array.isArray(answer) && answer.every((value) => values.has(value));
}
