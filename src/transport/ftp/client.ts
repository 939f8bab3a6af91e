import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import { fromRoot } from '../outside.ts';
import type { Control } from './control.ts';
import { type Pool, WINDOW } from './pool.ts';
import { isGoodbye } from './refusals.ts';
import type { Reply } from './replies.ts';
import type { Server } from './server.ts';

/** Commands that go over one connection, in order. */
export type Group = readonly string[];

/** A logged-in server, with the site's place on it. */
export class Client {
  readonly root: string;
  /** How many jobs to keep going at once. */
  readonly width: number;

  constructor(
    readonly server: Server,
    readonly pool: Pool,
    readonly home: string,
    path = server.target.connection.path.replace(/(?<=[^/])\/+$/, ''),
  ) {
    this.root = path === '' ? home : path.startsWith('/') ? path : childOf(home, path);
    this.width = server.target.network.connections;
  }

  /** Why a path can't be written in a command. */
  cannotSend(path: string): string | undefined {
    if (/[\r\n\0]/.test(path)) return "FTP can't send a name with a line break";
    const { charset, product } = this.server;
    if (product === 'ftp-srv' && /["\\]| -\w( |$|\/)/.test(path)) {
      return 'ftp-srv drops or changes a double quote, a backslash, and a word such as "-x" in a name';
    }
    return charset.encode(path) ? undefined : `it has a character that ${charset.name} ("ftp.charset") lacks`;
  }

  /** A site path as the server knows it. Being absolute, it is never taken for an option or a `~user`. */
  at(path: string): string {
    const whole = path === '' ? this.root : fromRoot(this.root, path);
    const problem = this.cannotSend(whole);
    if (problem) throw new EnmusterError('upload', `Could not use ${path || whole}: ${problem}.`, { path });
    return whole;
  }

  /**
   * Sends groups of commands that are safe to repeat, in bursts spread over the connections, and returns the replies
   * group by group. It goes on over a new connection for as long as each gets somewhere: with a server that hangs up
   * after so many commands, starting a large batch afresh would never end.
   */
  async ask(groups: readonly Group[]): Promise<Reply[][]> {
    const bursts = inBursts(groups, (group) => group.length, this.server.pipelining ? WINDOW - 1 : 1);
    return (await mapLimit(bursts, this.width, (burst) => this.askInTurn(burst))).flat();
  }

  private async askInTurn(groups: readonly Group[]): Promise<Reply[][]> {
    const answered: Reply[][] = [];
    for (let fruitless = 0; answered.length < groups.length; ) {
      const rest = groups.slice(answered.length);
      const before = answered.length;
      const { pipelining } = this.server;
      const commands = pipelining ? rest.reduce((sum, group) => sum + group.length, 0) : undefined;
      const failure = await this.pool.use({ commands }, (control) =>
        this.send(control, rest, answered).catch((error: unknown) => error),
      );
      if (!failure) break;
      if (!isTransient(failure)) throw failure;
      // After a lost command, the replies that did come may belong to other commands.
      if (pipelining && !this.server.pipelining) answered.length = before;
      else if (answered.length > before) fruitless = 0;
      else if (!isGoodbye(failure) || ++fruitless > this.width) throw failure;
    }
    return answered;
  }

  private async send(control: Control, groups: readonly Group[], answered: Reply[][]): Promise<void> {
    // Windows can't rename or remove a folder that a connection stands in.
    const goHome = groups.some((group) => group.some((command) => command.startsWith('CWD ')))
      ? [`CWD ${this.home}`]
      : [];
    if (!this.server.pipelining) {
      for (const group of groups) answered.push(await control.sendAll(group));
      await control.sendAll(goHome);
      return;
    }
    const replies = control.burst([...groups.flat(), ...goHome]);
    let next = 0;
    for (const { length } of groups) {
      answered.push(await Promise.all(replies.slice(next, next + length)));
      next += length;
    }
    await replies.at(-1);
  }
}

/** Cuts a list into runs whose sizes add up to `room` at most, or that hold one item. */
export function inBursts<T>(items: readonly T[], sizeOf: (item: T) => number, room: number): T[][] {
  const bursts: T[][] = [];
  let left = -1;
  for (const item of items) {
    if (sizeOf(item) > left) {
      bursts.push([]);
      left = room;
    }
    bursts.at(-1)?.push(item);
    left -= sizeOf(item);
  }
  return bursts;
}
