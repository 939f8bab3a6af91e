import type { Context } from '../base/context.ts';
import { asEnmusterError, type EnmusterError, EXIT_CODES } from '../base/errors.ts';
import type { Call, CommonValues, Watcher } from './command.ts';
import { type Line, styled } from './output/line.ts';
import { type Channel, Printer } from './output/printer.ts';
import { describeError, errorRecord, labelled } from './output/problems.ts';
import { createPrompter, isCi } from './output/prompter.ts';
import type { Parsed } from './parse.ts';

const JSON_VERSION = 1;

/** One run of the program: what it shows, what it has to report, and how it ends. */
export class Run {
  readonly printer = new Printer(process.env);
  readonly stop = new AbortController();
  private readonly prompter =
    process.stdin.isTTY && this.printer.isTerminal('stderr') && !isCi(process.env)
      ? createPrompter(this.printer, this.stop)
      : undefined;
  private readonly results: object[] = [];
  private readonly errors: EnmusterError[] = [];
  private readonly warnings: { target?: string; message: string }[] = [];
  private commandName?: string;
  private answerCode = 0;

  /** `options` stands until the command line has been understood. */
  constructor(private options: CommonValues) {}

  begin({ command, args, rest, options }: Parsed): Call<Parsed['options']> {
    this.options = options;
    this.commandName = command.name;
    if (this.options.logFile !== undefined) this.printer.openLog(this.options.logFile);
    return {
      command,
      args,
      rest,
      options,
      context: this.contextFor(),
      report: (result, shown = []) => this.report(result, shown, Boolean(command.writes)),
      fail: (error) => this.fail(error),
      exitWith: (code) => {
        this.answerCode ||= code;
      },
      note: (line) => this.printer.lines(this.channelAt(0), [line]),
      watch: (name) => this.watch(name),
    };
  }

  fail(cause: unknown): void {
    const error = asEnmusterError(cause);
    this.errors.push(error);
    this.printer.lines('stderr', describeError(this.printer, error, this.options.verbose ?? 0));
  }

  /** Prints what is left to print, and gives the exit code. */
  async finish(): Promise<number> {
    const { results, errors, warnings } = this;
    const stopped = this.stop.signal.aborted && errors.length > 0;
    const exitCode = stopped ? EXIT_CODES.interrupted : (errors[0]?.exitCode ?? this.answerCode);
    if (this.options.json) {
      const head = { version: JSON_VERSION, command: this.commandName ?? null, ok: exitCode === 0, exitCode };
      this.printer.json({ ...head, results, errors: errors.map(errorRecord), warnings });
    }
    await this.printer.flush();
    return exitCode;
  }

  private report(result: object, shown: readonly Line[] | string, isChange: boolean): void {
    this.results.push(result);
    const channel = this.options.json || (this.options.quiet && isChange) ? 'log' : 'stdout';
    if (typeof shown === 'string') this.printer.text(channel, shown);
    else this.printer.lines(channel, shown);
  }

  private channelAt(verbosity: number): Channel {
    return !this.options.quiet && (this.options.verbose ?? 0) >= verbosity ? 'stderr' : 'log';
  }

  private watch(name: string): Watcher {
    return { context: this.contextFor(name), emit: () => {} };
  }

  private contextFor(target?: string): Context {
    const { printer } = this;
    const aside = (text: string) => printer.lines(this.channelAt(1), [[styled('dim', text)]]);
    return {
      env: process.env,
      cwd: process.cwd(),
      signal: this.stop.signal,
      prompter: this.prompter,
      warn: (message) => {
        this.warnings.push({ target, message });
        printer.lines('stderr', labelled(printer, styled('yellow', 'warning: '), message));
      },
      detail: aside,
      trace: (this.options.verbose ?? 0) > 1 ? aside : undefined,
      conceal: (secret) => printer.secrets.add(secret),
    };
  }
}
