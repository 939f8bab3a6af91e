import { randomUUID } from 'node:crypto';
import { stripVTControlCharacters } from 'node:util';
import { WholeLines } from '../base/whole-lines.ts';
import { problemOf } from './outgoing.ts';
import type { Action, ChangeSummary, LogLine, Outcome, PartView, Phase, TaskView } from './protocol.ts';
import { type Place, Visit, type VisitEvent } from './visit.ts';

const KEPT_LINES = 1000;
const LONGEST_LINE = 2000;

/** One target's share of a task. It turns the operation's events into something that a late page can catch up on. */
export class Part {
  readonly visit: Visit;
  /** Too many to send with every update, so the page asks for them. */
  changes: readonly ChangeSummary[] = [];
  private readonly phases: Phase[] = [];
  private readonly log: LogLine[] = [];
  private readonly output = new WholeLines();
  private dropped = 0;
  private progress?: PartView['progress'];
  private ending: Pick<PartView, 'outcome' | 'problem'> = {};

  constructor(
    private readonly place: Place,
    readonly target: string,
    options: { signal: AbortSignal; dryRun: boolean },
    private readonly changed: () => void,
  ) {
    this.visit = new Visit(place, target, { ...options, onEvent: (event) => this.hear(event) });
  }

  /** Never rejects: a failure becomes the part's problem. */
  async run(work: () => Promise<Outcome>): Promise<void> {
    this.ending = await this.visit.run(work).then(
      (outcome) => ({ outcome }),
      (error) => ({ problem: problemOf(error) }),
    );
    this.write('output', this.output.end());
    this.changed();
  }

  view(): PartView {
    const { target, phases, progress, log, dropped } = this;
    return { target, phases, progress, log, dropped, ...this.ending };
  }

  private hear(event: VisitEvent): void {
    if (event.type === 'output') this.write('output', this.output.add(event.text));
    else if (event.type === 'progress') this.progress = event;
    else if (event.type === 'note' || event.type === 'warning') this.write(event.type, [event.message]);
    else if (event.type === 'phase') {
      this.write('output', this.output.end());
      if (this.phases.at(-1) !== event.phase) this.phases.push(event.phase);
      this.progress = undefined;
    }
    this.changed();
  }

  private write(kind: LogLine['kind'], lines: readonly string[]): void {
    for (const line of lines) {
      // Masked before it is cut, or half a secret would be left. A progress bar redraws itself after a carriage return.
      const text = this.place.secrets.mask(stripVTControlCharacters(line)).replace(/^.*\r(?=.)/s, '');
      this.log.push({ kind, text: kind === 'output' ? text.slice(0, LONGEST_LINE) : text });
    }
    for (let index = 0; this.log.length > KEPT_LINES && index < this.log.length; ) {
      if (this.log[index]?.kind === 'output') this.dropped += this.log.splice(index, 1).length;
      else index++;
    }
  }
}

/** An action under way, or the last one. No page owns it. */
export class Task {
  readonly id = randomUUID();
  readonly parts: readonly Part[];
  readonly done: Promise<void>;
  private readonly stop = new AbortController();
  private readonly dryRun: boolean;
  private ended = false;

  /** `perform` runs every part, and never rejects. */
  constructor(
    place: Place,
    readonly action: Action,
    private readonly changed: () => void,
    perform: (parts: readonly Part[]) => Promise<void>,
  ) {
    this.dryRun = action.kind === 'deploy' && action.dryRun;
    const options = { signal: this.stop.signal, dryRun: this.dryRun };
    this.parts = targetsOf(action).map((target) => new Part(place, target, options, changed));
    this.done = perform(this.parts).finally(() => {
      this.ended = true;
      changed();
    });
  }

  get running(): boolean {
    return !this.ended;
  }

  cancel(): void {
    this.stop.abort();
    this.changed();
  }

  view(): TaskView {
    const state = this.ended ? 'ended' : this.stop.signal.aborted ? 'stopping' : 'running';
    const parts = this.parts.map((part) => part.view());
    return { id: this.id, kind: this.action.kind, dryRun: this.dryRun, state, parts };
  }
}

export function targetsOf(action: Action): string[] {
  return action.kind === 'deploy' ? action.orders.map(({ target }) => target) : [action.target];
}
