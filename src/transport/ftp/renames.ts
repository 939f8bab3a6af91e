import { mapLimit } from '../../base/concurrency.ts';
import { type EnmusterError, isTransient } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import type { Step } from '../transport.ts';
import { type Client, inBursts } from './client.ts';
import type { Control } from './control.ts';
import { WINDOW } from './pool.ts';
import { fitsAbsence, isGoodbye, refusal } from './refusals.ts';
import { isDone, type Reply, textOf } from './replies.ts';

export type Move = Extract<Step, { op: 'rename' | 'replace' }>;
export type Replace = Extract<Move, { op: 'replace' }>;

/** How one rename went. */
interface Result {
  readonly done: boolean;
  /** RNFR was accepted. */
  readonly found: boolean;
  /** The reply that settled it. */
  readonly reply: Reply;
}

/** The renames of one step: `aside` takes the old file to its backup. */
interface Results {
  readonly aside?: Result;
  readonly main: Result;
}

/** Each command after the reply to the last; in one burst; or in one burst with a fence after each step. */
type Manner = 'in turn' | 'blind' | 'fenced';

const REHEARSAL_SOURCES = 3;

const commandCount = (move: Move) => (move.op === 'replace' ? 5 : 3);

const isIrreplaceable = (move: Move): move is Replace => move.op === 'replace' && move.irreplaceable === true;

/**
 * A rename is two commands, and RNTO moves whatever RNFR last named. Sent without waiting, it would move the wrong
 * file if the server lost a command, or still held the source of an earlier rename that failed. So renames go in
 * bursts only after a rehearsal has shown that the server does neither.
 */
export class Renamer {
  /** The longest burst that the server has answered in order. */
  private proven = 0;
  private unfit = false;
  private rehearsal: Promise<unknown> = Promise.resolve();
  /** No rename has failed or is under way, so no connection can be holding a source. */
  private clean = true;

  constructor(private readonly client: Client) {}

  /** Whether the steps can go in bursts. Call it early, and the answer costs no time. */
  rehearse(moves: readonly Move[]): Promise<boolean> {
    const length = Math.min(
      WINDOW,
      moves.reduce((sum, move) => sum + commandCount(move), 0),
    );
    const canTry = () => this.client.server.pipelining && !this.unfit;
    const verdict = this.rehearsal.then(async () => {
      for (const { from } of moves.slice(0, REHEARSAL_SOURCES)) {
        if (canTry() && this.proven < length)
          await this.client.pool.use({}, (control) => this.tryBurst(control, from, length));
      }
      return canTry() && this.proven >= length;
    });
    this.rehearsal = verdict.catch(() => {});
    return verdict;
  }

  /** Whether these steps would go without waiting for replies. */
  async canBurst(moves: readonly Move[]): Promise<boolean> {
    return moves.length === 1 && this.clean ? this.client.server.pipelining && !this.unfit : this.rehearse(moves);
  }

  /** Each step's failure, if it has one. */
  async run(moves: readonly Move[]): Promise<(EnmusterError | undefined)[]> {
    if (moves.length === 0) return [];
    const { width } = this.client;
    const wasClean = this.clean;
    const verdict = this.canBurst(moves);
    this.clean = false;
    const alone = moves.length === 1 && wasClean;
    const blind = await verdict;
    const manner = !blind ? 'in turn' : alone ? 'blind' : 'fenced';
    const bursts = await mapLimit(inBursts(moves, commandCount, blind ? WINDOW : 1), width, (burst) =>
      blind && burst.some(isIrreplaceable) ? this.sendBackupsFirst(burst, manner) : this.send(burst, manner),
    );
    const results = bursts.flat();
    if (wasClean) this.clean = results.every(({ aside, main }) => main.done && (!aside || aside.done || !aside.found));
    return mapLimit(moves, width, (move, index) => this.settle(move, results[index] as Results));
  }

  /** Sends what a burst of renames would, but only ever to a place that can't exist: below the source itself. */
  private async tryBurst(control: Control, from: string, length: number): Promise<void> {
    const source = this.client.at(from);
    const nowhere = this.nowhere(from);
    const failing = [`RNTO ${nowhere}`, `RNFR ${source}`, `RNTO ${nowhere}`, `RNFR ${nowhere}`, `RNTO ${nowhere}`];
    const filler = Array.from(
      { length: Math.max(0, length - failing.length) },
      (_, index) => ['NOOP', 'PWD', `RNTO ${nowhere}`][index % 3] as string,
    );
    let replies: Reply[];
    try {
      replies = await Promise.all(control.burst([...failing, ...filler], { impatient: true }));
    } catch (error) {
      if (!isTransient(error)) throw error;
      this.giveUp();
      return;
    }
    const [sourceless, found, failed, , after] = replies as [Reply, Reply, Reply, Reply, Reply];
    if (isDone(failed)) {
      // Stores that only imitate folders can do it.
      this.giveUp();
      await rename(control, nowhere, source);
    } else if (found.code === 350) {
      const forgets = textOf(after) === textOf(sourceless) && textOf(failed) !== textOf(sourceless);
      if (forgets) this.proven = length;
      else this.giveUp();
    }
  }

  private giveUp(): void {
    this.unfit = true;
    this.client.server.context.detail("Renames can't safely be pipelined on this server: sending them one by one.");
  }

  private nowhere(from: string): string {
    return childOf(this.client.at(from), 'x');
  }

  /** RNTO overwrites, so what replaces an irreplaceable file goes in a second burst, once that file is out of the way. */
  private async sendBackupsFirst(moves: readonly Move[], manner: Manner): Promise<Results[]> {
    const results = await this.send(
      moves.map((move) => (isIrreplaceable(move) ? { op: 'rename', from: move.to, to: move.backup } : move)),
      manner,
    );
    const cleared = moves.flatMap((move, index) => {
      const { main: aside } = results[index] as Results;
      return isIrreplaceable(move) && aside.done ? { move, index, aside } : [];
    });
    const placed = await this.send(
      cleared.map(({ move: { from, to } }) => ({ op: 'rename', from, to })),
      manner,
    );
    for (const [at, { index, aside }] of cleared.entries()) results[index] = { ...(placed[at] as Results), aside };
    return results;
  }

  /** Many servers refuse a file in the words that they use for a missing one, so an irreplaceable one must have moved. */
  private isOutOfTheWay({ to, irreplaceable }: Replace, aside: Result): boolean {
    return aside.done || (!irreplaceable && !aside.found && fitsAbsence(aside.reply, this.client.at(to)));
  }

  /** A server that says goodbye (421) in answer to a step's first command has not begun that step, or a later one. */
  private async send(moves: readonly Move[], manner: Manner): Promise<Results[]> {
    const { pool, server } = this.client;
    const results: Results[] = [];
    for (let fruitless = 0; results.length < moves.length; ) {
      const before = results.length;
      const rest = moves.slice(before);
      let midStep = true;
      const failure = await pool.use({ commands: manner === 'blind' ? 4 : undefined }, async (control) => {
        const bursts =
          manner !== 'in turn' && server.pipelining ? this.sendBlind(control, rest, manner === 'fenced') : [];
        try {
          for (const [index, move] of rest.entries()) {
            const burst = bursts[index];
            const source = this.client.at(move.op === 'replace' ? move.to : move.from);
            midStep = false;
            const named = await (burst?.[0] ?? control.send(`RNFR ${source}`));
            midStep = true;
            results.push(
              burst
                ? resultsOf(move, await Promise.all(burst.slice(0, commandCount(move) - 1)))
                : await this.goOn(control, move, named),
            );
          }
          await bursts
            .at(-1)
            ?.at(-1)
            ?.catch(() => {});
          return undefined;
        } catch (error) {
          return error;
        }
      });
      fruitless = results.length > before ? 0 : fruitless + 1;
      if (failure && (midStep || !isGoodbye(failure) || fruitless > this.client.width)) throw failure;
    }
    return results;
  }

  /** Each step's replies. With `fenced`, a RNTO that can't succeed ends each: some refusals, such as vsftpd's deny_file, keep the source. */
  private sendBlind(control: Control, moves: readonly Move[], fenced: boolean): Promise<Reply>[][] {
    const pair = (from: string, to: string) => [`RNFR ${this.client.at(from)}`, `RNTO ${this.client.at(to)}`];
    const groups = moves.map((move) => [
      ...(move.op === 'replace' ? pair(move.to, move.backup) : []),
      ...pair(move.from, move.to),
      ...(fenced ? [`RNTO ${this.nowhere(move.from)}`] : []),
    ]);
    const replies = control.burst(groups.flat());
    return groups.map(({ length }) => replies.splice(0, length));
  }

  /** Finishes a step whose first RNFR got the reply `named`, one command at a time. */
  private async goOn(control: Control, move: Move, named: Reply): Promise<Results> {
    const [from, to] = [this.client.at(move.from), this.client.at(move.to)];
    if (move.op === 'rename') return { main: await finishRename(control, named, to) };
    const aside = await finishRename(control, named, this.client.at(move.backup));
    return { aside, main: this.isOutOfTheWay(move, aside) ? await rename(control, from, to) : aside };
  }

  /** Puts the old file back where the new one didn't arrive. */
  private async settle(move: Move, { aside, main }: Results): Promise<EnmusterError | undefined> {
    const { client } = this;
    if (main.done) {
      if (move.op === 'replace' && aside && !this.isOutOfTheWay(move, aside)) {
        client.server.context.warn(
          `${move.to} was replaced, but the host refused to keep its backup: ${textOf(aside.reply)}`,
        );
      }
      return undefined;
    }
    if (move.op === 'rename') return refusal('upload', `rename ${move.from} to`, move.to, main.reply, [move.from]);
    // An old file that would not move is why the new one could not take its place.
    const { reply } = aside && !this.isOutOfTheWay(move, aside) ? aside : main;
    const error = refusal('upload', 'replace', move.to, reply, [move.from, move.backup]);
    if (!aside?.done) return error;
    const back = await client.pool.use({}, (control) => rename(control, client.at(move.backup), client.at(move.to)));
    if (back.done) return error;
    return error.with({ hint: `The old file could not be put back, and is at ${move.backup}. Push again.` });
  }
}

export async function rename(control: Control, from: string, to: string): Promise<Result> {
  return finishRename(control, await control.send(`RNFR ${from}`), to);
}

async function finishRename(control: Control, named: Reply, to: string): Promise<Result> {
  return resultOf(named, named.code === 350 ? await control.send(`RNTO ${to}`) : undefined);
}

function resultsOf(move: Move, replies: Reply[]): Results {
  const take = () => resultOf(replies.shift() as Reply, replies.shift());
  return { aside: move.op === 'replace' ? take() : undefined, main: take() };
}

function resultOf(named: Reply, moved: Reply | undefined): Result {
  const found = named.code === 350;
  return { found, done: found && isDone(moved), reply: found && moved ? moved : named };
}
