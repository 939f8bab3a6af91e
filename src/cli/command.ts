import type { Context } from '../base/context.ts';
import type { DeployEvent } from '../deploy/events.ts';
import type { Line } from './output/line.ts';

/** An option's key is its flag in camel case: `dryRun` is `--dry-run`, and `noVerify` is `--no-verify`. */
export interface OptionSpec {
  /** A `number` is zero or more. An `optional` is a string that is `''` when the flag stands alone. */
  readonly type: 'boolean' | 'string' | 'number' | 'count' | 'optional';
  readonly describe: string;
  readonly short?: string;
  /** What help calls the value. `FILE` and `FOLDER` complete as paths. */
  readonly value?: string;
  /** Left out of help, the manual and completion. */
  readonly hidden?: boolean;
  /** The key of an option that this one is another spelling of. */
  readonly sameAs?: string;
}

export type OptionSpecs = Readonly<Record<string, OptionSpec>>;

type ValueOf<Type> = Type extends 'boolean' ? boolean : Type extends 'number' | 'count' ? number : string;

/** An option that was not given is absent. */
export type Values<Specs extends OptionSpecs> = { -readonly [Key in keyof Specs]?: ValueOf<Specs[Key]['type']> };

export interface ArgumentSpec {
  /** In capitals. `TARGET` completes as the names of targets. */
  readonly name: string;
  readonly optional?: boolean;
  /** Only the last may repeat. */
  readonly repeats?: boolean;
  readonly choices?: readonly string[];
}

export const TARGET: ArgumentSpec = { name: 'TARGET', optional: true };
export const TARGETS: ArgumentSpec = { ...TARGET, repeats: true };

export const GLOBAL_OPTIONS = {
  config: { type: 'string', value: 'FILE', describe: 'Read this file instead of the nearest .enmuster.env' },
  json: { type: 'boolean', describe: 'Print one JSON document on stdout, for failures too' },
  quiet: { type: 'boolean', short: 'q', describe: 'Leave out the plan, progress and the result of a change' },
  verbose: { type: 'count', short: 'v', describe: 'List every file and step; -vv also traces the protocol' },
  logFile: { type: 'string', value: 'FILE', describe: 'Append all that -v would print to this file' },
  help: { type: 'boolean', short: 'h', describe: 'Show help' },
} as const satisfies OptionSpecs;

export const WRITE_OPTIONS = {
  dryRun: { type: 'boolean', describe: 'Show what would happen, and change nothing' },
  yes: { type: 'boolean', short: 'y', describe: 'Answer yes to every question, except about a live target' },
} as const satisfies OptionSpecs;

/** For commands that take the lock and change a site. */
export const SITE_OPTIONS = {
  live: { type: 'boolean', describe: 'Allow changes to a live target' },
  wait: { type: 'number', value: 'SECONDS', describe: 'Wait this long for another deploy to release the lock' },
} as const satisfies OptionSpecs;

export type CommonValues = Values<typeof GLOBAL_OPTIONS & typeof WRITE_OPTIONS & typeof SITE_OPTIONS>;

/** One target's share of the display. Its `context` and `emit` go into a `Job`. */
export interface Watcher {
  readonly context: Context;
  emit(event: DeployEvent): void;
}

/** One run of a command: what was typed, and the only ways to print. */
export interface Call<Options = unknown> {
  readonly command: Command;
  /** Every command, for those that describe the others. */
  readonly sections: Sections;
  /** The arguments before `--`, already checked against the declaration. */
  readonly args: readonly string[];
  /** The arguments after `--`. */
  readonly rest: readonly string[];
  readonly options: Options & CommonValues;
  readonly context: Context;
  /**
   * Adds to `results` for `--json`; without it, prints `shown` on stdout, where a string is text of several lines.
   * `-q` drops what a command that writes shows. A result with a `target` ends that target's progress line.
   */
  report(result: object, shown?: readonly Line[] | string): void;
  /** Shows a failure, and carries on. The first one sets the exit code. Throwing does the same, and stops. */
  fail(error: unknown): void;
  /** Sets the exit code for an answer that is no failure, such as "differs". */
  exitWith(code: number): void;
  /** A line on stderr, which `-q` drops. */
  note(line: Line): void;
  /** Breaks prose into lines that fit a terminal after `indent` columns. In a pipe only its own line feeds do. */
  fold(text: string, indent?: number): string[];
  /** Passes another program's output on to stdout. */
  relay(bytes: Buffer): void;
  watch(targetName: string): Watcher;
}

/** All that is known of a command. Help, the manual and completion are made from it. */
export interface Command<Specs extends OptionSpecs = OptionSpecs> {
  /** One word, or two for a subcommand: `hooks install`. */
  readonly name: string;
  /** One line of at most 58 characters, with no full stop. */
  readonly summary: string;
  /** Paragraphs, split by a blank line, with `code` in backticks. */
  readonly description?: string;
  readonly args?: readonly ArgumentSpec[];
  /** What may follow `--`, such as `PATH`. */
  readonly rest?: string;
  readonly options?: Specs;
  /** It changes something, so it takes `--dry-run` and `--yes`. */
  readonly writes?: boolean;
  /** A person is asked to approve the plan, so all of it is shown. */
  readonly asksAboutPlan?: boolean;
  /** Each is the arguments after `git enmuster`, and what they do. */
  readonly examples?: readonly (readonly [line: string, meaning: string])[];
  readonly hidden?: boolean;
  /** Every command's file is loaded at start-up, so this imports what does the work with `await import`. */
  run(call: Call<Values<Specs>>): Promise<void>;
}

/** Commands, under their headings in help. */
export type Sections = Readonly<Record<string, readonly Command[]>>;

export function defineCommand<const Specs extends OptionSpecs = Record<never, OptionSpec>>(
  command: Command<Specs>,
): Command {
  return command as unknown as Command;
}

export function flagOf(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

/** A command's options, without the global ones. */
export function ownOptions(command: Command): OptionSpecs {
  return { ...command.options, ...(command.writes ? WRITE_OPTIONS : {}), ...command.options };
}
