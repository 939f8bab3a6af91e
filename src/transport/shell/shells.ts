import { inBackground } from '../../base/concurrency.ts';
import type { Context } from '../../base/context.ts';
import { ChannelRefused, type SshConnection } from '../../net/ssh/connection.ts';
import { ShellChannel, ShellEnded } from './channel.ts';
import { PERL_LIBRARY } from './perl-program.ts';

/** Any of these works out a content id. */
export const HASH_TOOLS = ['sha1sum', 'shasum', 'sha1', 'openssl'];
const PROGRAMS = ['gzip', 'zstd', 'tar', 'head', 'tail', ...HASH_TOOLS];
const TOOLS = ['perl', ...PROGRAMS];

const PROBE = [
  `for _tool in ${PROGRAMS.join(' ')}; do command -v $_tool >/dev/null && echo $_tool; done`,
  'LC_ALL=C perl -e "require 5.008; print q(perl)" </dev/null 2>/dev/null',
].join('; ');

/** Starting a shell takes two round trips, so these many are started ahead: enough for a usual push. */
const READY_SHELLS = 3;
/** OpenSSH allows 10 sessions by default. */
const MAX_SHELLS = 8;

/** The shells of one connection. */
export class Shells {
  tools: ReadonlySet<string> = new Set();
  /** An upload has ended for no known reason, which may be a `zstd` that does not work. */
  keepsToGzip = false;
  private readonly idle: ShellChannel[] = [];
  private readonly waiting: { resolve(shell: ShellChannel): void; reject(error: unknown): void }[] = [];
  /** The libraries that each shell has been sent. */
  private readonly taught = new WeakMap<ShellChannel, Set<string>>();
  private starting = 0;
  private running = 0;
  private ended = 0;
  private limit = MAX_SHELLS;

  private constructor(
    private readonly connection: SshConnection,
    private readonly timeoutMs: number,
    private readonly trace: Context['trace'],
  ) {
    connection.watch((failure) => {
      for (const { reject } of this.waiting.splice(0)) reject(failure);
    });
  }

  /** Rejects if the account has no shell, or lacks the tools; its sessions are then free for another use. */
  static async start(connection: SshConnection, timeoutMs: number, context: Context): Promise<Shells> {
    const shells = new Shells(connection, timeoutMs, context.trace);
    const shell = await shells.take(READY_SHELLS);
    const lacking = (shells.tools.has('perl') ? ['gzip'] : ['gzip', 'tar']).find((tool) => !shells.tools.has(tool));
    context.trace?.(`The host's shell has: ${[...shells.tools].join(', ')}`);
    if (lacking) shells.limit = 0;
    shells.give(shell);
    if (!lacking) return shells;
    await shell.closed;
    throw new ShellEnded(`${lacking} was not found`);
  }

  /** Runs `work` with a shell to itself. One that failed is not used again, since its input and output are unknown. */
  async use<T>(work: (shell: ShellChannel) => Promise<T>, library = ''): Promise<T> {
    const shell = await this.take();
    this.teach(shell, library);
    try {
      const result = await work(shell);
      this.give(shell);
      return result;
    } catch (error) {
      shell.discard();
      throw error;
    }
  }

  /** Like `use`, for work that ends the shell's input. Another shell is started in its place. */
  useUp<T>(work: (shell: ShellChannel) => Promise<T>, library = ''): Promise<T> {
    return this.use((shell) => {
      if (this.running + this.starting < READY_SHELLS + 1) this.startOne();
      return work(shell);
    }, library);
  }

  /** Runs lines, which may be followed by their input, and resolves to what they print. */
  ask(lines: (mark: string) => string, library = '', input?: Buffer): Promise<string> {
    return this.use((shell) => {
      const text = lines(shell.mark);
      this.trace?.(`$ ${text.slice(0, 2000).replaceAll(shell.marker, 'END')}`);
      shell.send(input ? Buffer.concat([Buffer.from(`${text}\n`), input]) : `${text}\n`);
      return shell.reply();
    }, library);
  }

  private teach(shell: ShellChannel, library: string): void {
    const known = this.taught.get(shell) ?? new Set();
    if (!known.has(library)) shell.send(`${library}\n`);
    this.taught.set(shell, known.add(library));
  }

  private take(wanted = 0): Promise<ShellChannel> {
    return new Promise((resolve, reject) => {
      if (this.connection.failure) return reject(this.connection.failure);
      this.waiting.push({ resolve, reject });
      this.serve(wanted);
    });
  }

  private give(shell: ShellChannel): void {
    if (this.limit === 0) shell.discard();
    else this.idle.push(shell);
    this.serve();
  }

  private serve(wanted = 0): void {
    while (this.waiting.length > 0 && this.idle.length > 0) {
      const shell = this.idle.pop();
      if (shell?.usable) this.waiting.shift()?.resolve(shell);
    }
    for (let lacking = Math.max(wanted, this.waiting.length) - this.starting; lacking > 0; lacking--) this.startOne();
  }

  private startOne(): void {
    if (this.connection.failure || this.running + this.starting >= this.limit) return;
    this.starting++;
    const endedBefore = this.ended;
    this.startShell().then(
      (shell) => {
        this.starting--;
        this.running++;
        shell.closed.then(() => {
          this.running--;
          this.ended++;
          this.serve();
        });
        this.give(shell);
      },
      (error) => {
        this.starting--;
        // The host allows no more sessions, or no more processes, than we have.
        this.limit = Math.min(this.limit, Math.max(1, this.running + this.starting));
        if (this.running + this.starting > 0) return;
        // The shell that stood in its way may have ended before the refusal got here.
        if (this.ended > endedBefore) return this.serve();
        for (const { reject } of this.waiting.splice(0)) reject(error);
      },
    );
  }

  private async startShell(): Promise<ShellChannel> {
    const shell = new ShellChannel(this.connection);
    await shell.start(PROBE).catch((error) => {
      throw error instanceof ChannelRefused ? new ShellEnded(error.message) : error;
    });
    // Sent with the first requests, it would be more than a young TCP connection carries in one round trip.
    this.teach(shell, PERL_LIBRARY);
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new ShellEnded(`No answer in ${this.timeoutMs / 1000} s`)), this.timeoutMs);
    });
    try {
      const probing = inBackground(shell.reply().then(() => shell.reply()));
      const found = (await Promise.race([probing, silence])).split('\n');
      this.tools = new Set(TOOLS.filter((tool) => found.includes(tool)));
      shell.errorOutput = '';
      return shell;
    } catch (error) {
      shell.discard();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
