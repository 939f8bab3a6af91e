export interface Reply {
  readonly code: number;
  /** As sent, with the code and without the line ends. */
  readonly lines: readonly string[];
}

export function textOf(reply: Reply): string {
  return reply.lines.join('\n');
}

export function isDone(reply: Reply | undefined): boolean {
  return reply !== undefined && reply.code >= 200 && reply.code < 300;
}

export function isUnsupported({ code }: Reply): boolean {
  return code === 500 || code === 502 || code === 504;
}

/** Cuts bytes into lines, wherever the packets end. */
export class LineSplitter {
  private partial: Buffer[] = [];

  *push(chunk: Buffer): Iterable<Buffer> {
    let start = 0;
    for (let end = chunk.indexOf(0x0a); end !== -1; end = chunk.indexOf(0x0a, start)) {
      const last = chunk.subarray(start, end);
      const line = this.partial.length === 0 ? last : Buffer.concat([...this.partial.splice(0), last]);
      start = end + 1;
      yield line.at(-1) === 0x0d ? line.subarray(0, -1) : line;
    }
    if (start < chunk.length) this.partial.push(chunk.subarray(start));
  }

  get isEmpty(): boolean {
    return this.partial.length === 0;
  }
}

/** What came where a reply should have begun. */
export class NotAReply extends Error {}

/** Joins lines into replies (RFC 959, section 4.2). */
export class ReplyParser {
  /** Bytes taken since the last whole reply, near enough for a limit. */
  held = 0;
  private readonly splitter = new LineSplitter();
  private lines: string[] = [];

  constructor(private readonly decode: (bytes: Buffer) => string) {}

  *push(chunk: Buffer): Iterable<Reply> {
    this.held += chunk.length;
    for (const bytes of this.splitter.push(chunk)) {
      const line = this.decode(bytes);
      if (this.lines.length === 0) {
        if (line.trim() === '') continue;
        if (!/^[1-5]\d\d([ -]|$)/.test(line)) throw new NotAReply(line.slice(0, 200));
      }
      this.lines.push(line);
      const code = (this.lines[0] as string).slice(0, 3);
      if (line !== code && !line.startsWith(`${code} `)) continue;
      this.held = 0;
      yield { code: Number(code), lines: this.lines.splice(0) };
    }
  }

  get isEmpty(): boolean {
    return this.lines.length === 0 && this.splitter.isEmpty;
  }
}

/** The folder in the reply to PWD. Pure-FTPd doesn't double the quotes within it, as it should. */
export function folderIn(reply: Reply): string | undefined {
  const text = textOf(reply);
  const quoted = /"((?:[^"\n]|""|"(?![ .]|$))*)"/m.exec(text)?.[1]?.replaceAll('""', '"');
  return reply.code === 257 ? (quoted ?? /^257 (\/\S*)/m.exec(text)?.[1]) : undefined;
}

/** The port in the reply to EPSV or PASV. PASV's address is passed over: it is often a private one, and never trusted. */
export function passivePortIn(reply: Reply): number | undefined {
  const text = textOf(reply);
  const extended = reply.code === 229 ? /\((.)\1\1(\d{1,5})\1\)/.exec(text) : null;
  const plain = reply.code === 227 ? /(?:\d{1,3}, ?){4}(\d{1,3}), ?(\d{1,3})/.exec(text) : null;
  const port = extended ? Number(extended[2]) : plain ? Number(plain[1]) * 256 + Number(plain[2]) : 0;
  return port > 0 && port < 65_536 ? port : undefined;
}

/** The number in the reply to SIZE. */
export function sizeIn(reply: Reply | undefined): number | undefined {
  // ftp-srv takes a size of 0 for no text, and sends its stock one.
  if (reply?.lines[0] === '213 File status') return 0;
  const digits = reply && /^213 +(\d{1,15})(\s|$)/.exec(reply.lines.at(-1) ?? '')?.[1];
  return digits ? Number(digits) : undefined;
}

/** The reply to FEAT: each keyword in upper case, with its parameters. */
export function featuresIn(reply: Reply): Map<string, string> {
  const lines = reply.code === 211 ? reply.lines.slice(1, -1) : [];
  return new Map(
    lines.map((line) => {
      const [keyword = '', ...parameters] = line.replace(/^211-/, '').trim().split(' ');
      return [keyword.toUpperCase(), parameters.join(' ')];
    }),
  );
}
