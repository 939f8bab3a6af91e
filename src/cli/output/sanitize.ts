const MASK = '***';
const SHORT_SECRET = 4;
const URL_PASSWORD = /(:\/\/[^\s/:]*:)[^\s/]+@/g;
/** Control characters, line separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

export class Secrets {
  private readonly forms = new Set<string>();
  private pattern?: RegExp;

  /** Also learns the forms in which a secret comes back: in a URL, in JSON, and a key line by line. */
  add(secret: string): void {
    const lines = secret.split(/[\r\n]+/).filter((line) => !line.startsWith('-----'));
    const inUrl = encodeURIComponent(Buffer.from(secret).toString());
    for (const form of [secret, inUrl, JSON.stringify(secret).slice(1, -1), ...lines]) {
      if (form.trim() !== '') this.forms.add(form);
    }
    this.pattern = undefined;
  }

  mask(text: string): string {
    if (this.forms.size > 0) this.pattern ??= this.compile();
    return (this.pattern ? text.replace(this.pattern, MASK) : text).replace(URL_PASSWORD, `$1${MASK}@`);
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

/** Writes what could drive a terminal as JSON would, except for the characters in `spare`. */
export function escapeControls(text: string, spare = ''): string {
  return text.replace(UNPRINTABLE, (character) => {
    if (spare.includes(character)) return character;
    return SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  });
}
