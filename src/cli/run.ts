import { setMaxListeners } from 'node:events';
import type { Context, Prompter } from '../base/context.ts';
import { asEnmusterError, type EnmusterError, EXIT_CODES } from '../base/errors.ts';
import type { Call, Command, CommonValues } from './command.ts';
import { SECTIONS } from './commands/index.ts';
import { Display } from './output/display.ts';
import { type Line, styled } from './output/line.ts';
import { Printer } from './output/printer.ts';
import { describeError, errorRecord, labelledMessage } from './output/problems.ts';
import { createPrompter, keyboard } from './output/prompter.ts';
import type { Parsed } from './parse.ts';

const JSON_VERSION = 1;

/** One run of the program: what it shows, what it has to report, and how it ends. */
export class Run {
  private readonly printer = new Printer(process.env);
  private readonly stop = new AbortController();
  private prompter?: Prompter;
  private readonly results: object[] = [];
  private readonly errors: EnmusterError[] = [];
  private readonly warnings: { target?: string; message: string }[] = [];
  private display: Display;
  private command?: Command;
  private answerCode = 0;

  /** `options` stands until the command line has been understood. */
  constructor(private options: CommonValues) {
    this.display = new Display(this.printer, options);
    // Every connection of every target listens.
    setMaxListeners(0, this.stop.signal);
  }

  begin({ command, args, rest, options }: Parsed): Call<Parsed['options']> {
    this.options = options;
    this.command = command;
    this.display = new Display(this.printer, options, command);
    const input = keyboard(this.printer, command.name === 'hooks run');
    this.prompter = input && createPrompter(this.printer, input, this.stop);
    if (this.options.logFile !== undefined) this.printer.openLog(this.options.logFile);
    return {
      command,
      sections: SECTIONS,
      args,
      rest,
      options,
      context: this.contextFor(),
      report: (result, shown = []) => this.report(result, shown),
      fail: (error) => this.fail(error),
      exitWith: (code) => {
        this.answerCode ||= code;
      },
      note: (line) => this.printer.lines(this.display.channelAt(0), [line]),
      fold: (text, indent = 0) => this.printer.fold('stdout', text, indent),
      relay: (bytes) => this.printer.relay(bytes),
      watch: (name) => ({ context: this.contextFor(name), emit: this.display.watch(name) }),
    };
  }

  fail(cause: unknown): void {
    const error = asEnmusterError(cause);
    this.errors.push(error);
    this.display.end(error.details.target);
    this.printer.lines('stderr', describeError(this.printer, error, this.options.verbose ?? 0));
  }

  /** Tells the work to stop, which lets it clean up and unlock. */
  interrupt(): void {
    this.stop.abort();
    this.printer.lines('stderr', ['Stopping safely. Press Ctrl-C again to quit at once.']);
  }

  /** Prints what is left to print, and gives the exit code. */
  async finish(): Promise<number> {
    this.display.end();
    const results = this.inNamedOrder(this.results, targetOf);
    const errors = this.inNamedOrder(this.errors, ({ details }) => details.target);
    const stopped = this.stop.signal.aborted && errors.length > 0;
    const exitCode = stopped ? EXIT_CODES.interrupted : (errors[0]?.exitCode ?? this.answerCode);
    if (this.options.json) {
      const head = { version: JSON_VERSION, command: this.command?.name ?? null, ok: exitCode === 0, exitCode };
      this.printer.json({ ...head, results, errors: errors.map(errorRecord), warnings: this.warnings });
    }
    const summaryFile = process.env.GITHUB_STEP_SUMMARY;
    if (summaryFile && this.command?.writes && !this.options.dryRun) {
      const { writeStepSummary } = await import('./output/step-summary.ts');
      writeStepSummary(this.printer, summaryFile, { command: this.command.name, results, errors });
    }
    await this.printer.flush();
    return exitCode;
  }

  /** Targets finish in any order, which must not show in the exit code or the JSON. */
  private inNamedOrder<T>(items: readonly T[], nameOf: (item: T) => string | undefined): T[] {
    const { targets } = this.display;
    return items.toSorted((a, b) => targets.indexOf(nameOf(a) ?? '') - targets.indexOf(nameOf(b) ?? ''));
  }

  private report(result: object, shown: readonly Line[] | string): void {
    this.results.push(result);
    this.display.end(targetOf(result));
    const { json, quiet, dryRun } = this.options;
    const isChange = this.command?.writes && !dryRun && !('differs' in result && result.differs);
    const channel = json || (quiet && isChange) ? 'log' : 'stdout';
    if (typeof shown === 'string') this.printer.text(channel, shown);
    else this.printer.lines(channel, shown);
  }

  private contextFor(target?: string): Context {
    const { printer, display } = this;
    const aside = (text: string) =>
      printer.lines(display.channelAt(1), [[styled('dim', display.prefixed(target, text))]]);
    return {
      env: process.env,
      cwd: process.cwd(),
      signal: this.stop.signal,
      prompter: this.prompter,
      dryRun: this.options.dryRun,
      warn: (message) => {
        this.warnings.push({ target, message });
        printer.lines(
          'stderr',
          labelledMessage(printer, styled('yellow', 'warning: '), display.prefixed(target, message)),
        );
      },
      detail: aside,
      waiting: (reason, milliseconds) => display.showWait(target, reason, milliseconds),
      trace: (this.options.verbose ?? 0) > 1 ? aside : undefined,
      conceal: (secret) => printer.secrets.add(secret),
    };
  }
}

function targetOf(result: object): string | undefined {
  return 'target' in result && typeof result.target === 'string' ? result.target : undefined;
}
