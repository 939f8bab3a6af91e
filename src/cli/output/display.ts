import { stripVTControlCharacters } from 'node:util';
import { WholeLines } from '../../base/whole-lines.ts';
import type { DeployEvent } from '../../deploy/events.ts';
import type { ChangeSummary } from '../../deploy/results.ts';
import type { Command, CommonValues } from '../command.ts';
import { Board } from './board.ts';
import { changeLines, countsOf, describeCounts, size } from './format.ts';
import { styled } from './line.ts';
import type { Channel, Printer } from './printer.ts';
import { labelledMessage } from './problems.ts';
import { PHASE_NAMES, Progress } from './progress.ts';
import { isCi } from './prompter.ts';

const BRIEF_PLAN = 10;

interface Watched {
  progress?: Progress;
  plan?: string;
  readonly output: WholeLines;
}

/** Shows on stderr what happens on the way to a result. */
export class Display {
  private readonly board: Board;
  private readonly live: boolean;
  private readonly notedWaits = new Set<string>();
  private readonly watched = new Map<string, Watched>();

  constructor(
    private readonly printer: Printer,
    private readonly options: CommonValues,
    private readonly command?: Command,
  ) {
    this.live = printer.isTerminal('stderr') && !isCi(process.env) && (options.verbose ?? 0) < 2;
    this.board = new Board(printer, this.live);
  }

  /** In the order in which they were named. */
  get targets(): string[] {
    return [...this.watched.keys()];
  }

  /** Where a line goes that needs this many `-v`. */
  channelAt(verbosity: number): Channel {
    return !this.options.quiet && (this.options.verbose ?? 0) >= verbosity ? 'stderr' : 'log';
  }

  /** Names the target where there are several. */
  prefixed(target: string | undefined, text: string): string {
    return target !== undefined && this.watched.size > 1 ? `${target}: ${text}` : text;
  }

  watch(target: string): (event: DeployEvent) => void {
    const watched = this.watched.get(target) ?? { output: new WholeLines() };
    this.watched.set(target, watched);
    return (event) => this.show(target, watched, event);
  }

  /** Each wait shows in the progress line. The first for each reason also gets a note, for those who see no such line. */
  showWait(target: string | undefined, reason: string, milliseconds: number): void {
    this.watched.get(target ?? '')?.progress?.pause(reason, performance.now() + milliseconds);
    const text = this.prefixed(target, `Waiting, as ${reason}.`);
    if (this.notedWaits.has(text)) return;
    this.notedWaits.add(text);
    this.printer.lines(this.channelAt(0), labelledMessage(this.printer, styled('dim', 'note: '), text));
  }

  /** Ends one target's progress, or that of all. */
  end(target?: string): void {
    for (const [name, watched] of this.watched)
      if (name === (target ?? name)) this.showOutput(name, watched.output.end());
    if (target === undefined) this.board.clear();
    else this.board.remove(target);
  }

  private show(target: string, watched: Watched, event: DeployEvent): void {
    if (event.type === 'progress') watched.progress?.update(event, performance.now());
    else if (event.type === 'plan') this.showPlan(target, watched, event.changes, event.bytes);
    else if (event.type === 'output') this.showOutput(target, watched.output.add(event.text));
    else if (event.type === 'note') {
      const lines = labelledMessage(this.printer, styled('dim', 'note: '), this.prefixed(target, event.message));
      this.printer.lines(this.channelAt(0), lines);
    } else if (event.phase !== watched.progress?.phase) {
      this.showOutput(target, watched.output.end());
      watched.progress = new Progress(event.phase);
      if (!this.options.quiet) this.board.set(target, watched.progress);
      const channel = this.channelAt(event.phase === 'wait' && !this.live ? 0 : 1);
      this.printer.lines(channel, [[styled('dim', `${target}: ${PHASE_NAMES[event.phase]}`)]]);
    }
  }

  private showPlan(target: string, watched: Watched, changes: readonly ChangeSummary[], bytes: number): void {
    // Where nothing is going to change, the list of changes is the result.
    if (changes.length === 0 || this.options.dryRun || !this.command?.writes) return;
    const summary = `: ${describeCounts(countsOf(changes), 'planned', changes)}${bytes > 0 ? ` (${size(bytes)})` : ''}`;
    if (summary === watched.plan) return;
    watched.plan = summary;
    const headline = [styled('bold', target), summary];
    const asks = this.command.asksAboutPlan && !this.options.yes;
    const whole = asks || Boolean(this.options.verbose) || Boolean(this.options.quiet);
    const brief = this.watched.size > 1 ? [] : changeLines(changes, BRIEF_PLAN);
    this.printer.lines(asks ? 'stderr' : this.channelAt(0), [headline, ...(whole ? changeLines(changes) : brief)]);
    if (!whole && this.printer.logging && brief.length !== changes.length)
      this.printer.lines('log', changeLines(changes));
  }

  private showOutput(target: string, lines: readonly string[]): void {
    // A script's colours are dropped, and of a line that it redraws only the last state is kept.
    const plain = (line: string) =>
      stripVTControlCharacters(this.printer.secrets.mask(line))
        .replace(/^.*\r(?=.)|\r+$/gs, '')
        .replaceAll('\t', '    ');
    const margin = styled('dim', this.watched.size > 1 ? `${target} | ` : '  | ');
    this.printer.lines(
      'stderr',
      lines.map((line) => [margin, plain(line)]),
    );
  }
}
