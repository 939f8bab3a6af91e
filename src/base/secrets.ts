import { shellQuote } from './shell-quote.ts';

const MASK = '***';
const SHORT_SECRET = 4;
const URL_PASSWORD = /(:\/\/[^\s/:]*:)[^\s/]+@/g;
/** Fields whose values are words of our own, which a password such as "deploy" must not garble. */
const FIXED_WORDS = new Set('command outcome action kind status reason protocol setting type phase'.split(' '));

/** The secrets that have been concealed so far. */
export class Secrets {
  private readonly forms = new Set<string>();
  private pattern?: RegExp;

  /** Also learns the forms in which a secret comes back: in a URL, in JSON, in a shell's quotes, and a key line by line. */
  add(secret: string): void {
    const lines = secret.split(/[\r\n]+/).filter((line) => !line.startsWith('-----'));
    const inUrl = encodeURIComponent(Buffer.from(secret).toString());
    const inShell = shellQuote(secret).slice(1, -1);
    for (const form of [secret, inUrl, inShell, JSON.stringify(secret).slice(1, -1), ...lines]) {
      if (form.trim() !== '') this.forms.add(form);
    }
    this.pattern = undefined;
  }

  mask(text: string): string {
    if (this.forms.size > 0) this.pattern ??= this.compile();
    return (this.pattern ? text.replace(this.pattern, MASK) : text).replace(URL_PASSWORD, `$1${MASK}@`);
  }

  /** A copy of plain data with its strings masked. */
  maskData<T>(data: T): T {
    const mask = (key: string, value: unknown) =>
      typeof value === 'string' && !FIXED_WORDS.has(key) ? this.mask(value) : value;
    return JSON.parse(JSON.stringify(data, mask)) as T;
  }

  private compile(): RegExp {
    const alternatives = [...this.forms]
      .sort((a, b) => b.length - a.length)
      .map((form) => {
        const literal = form.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
        // Masking a letter or two inside every word would garble the output, and so give them away.
        return form.length < SHORT_SECRET ? `(?<![A-Za-z0-9])${literal}(?![A-Za-z0-9])` : literal;
      });
    return new RegExp(alternatives.join('|'), 'g');
  }
}
