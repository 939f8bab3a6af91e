import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf, parentOf } from '../../base/paths.ts';
import type { ListedEntry, Outcome, RemoteStat } from '../transport.ts';
import type { Client } from './client.ts';
import { parseFacts, parseLsLine, parseTime } from './listing.ts';
import { fitsAbsence, refusal } from './refusals.ts';
import { isDone, isUnsupported, type Reply, sizeIn, textOf } from './replies.ts';

/** vsftpd reads the whole folder for each STAT, so from this many names on it is asked for the folder once. */
const NAMES_PER_LISTING = 32;

/** A path that exists, or the reply that failed to find it. */
type StatOrMiss = RemoteStat | Reply;

const isMiss = (answer: StatOrMiss): answer is Reply => 'code' in answer;

/** `Transport.stat`, with "can't tell" as an outcome. */
export async function lookUp(client: Client, paths: readonly string[]): Promise<Outcome<RemoteStat | undefined>[]> {
  const wholes = paths.map((path) => client.at(path));
  const lookup = new PathLookup(client);
  await lookup.visit(wholes);
  await lookup.visit(wholes.flatMap((whole) => lookup.doubtfulAncestors(whole)));
  return wholes.map((whole, index) => {
    const found = lookup.conclude(whole);
    if (found && isMiss(found)) return refusal('download', 'look at', paths[index] as string, found);
    // The root may be a link, and is followed like any on the way to a path.
    return found && whole === client.root && found.kind === 'link' ? { ...found, kind: 'folder' } : found;
  });
}

/** The results, unless one of them is a failure. */
export function orThrow<T>(outcomes: readonly Outcome<T>[]): T[] {
  return outcomes.map((outcome) => {
    if (outcome instanceof EnmusterError) throw outcome;
    return outcome;
  });
}

export async function stat(client: Client, paths: readonly string[]): Promise<(RemoteStat | undefined)[]> {
  return orThrow(await lookUp(client, paths));
}

/**
 * Servers give the same 550 for a missing file and for one in a folder that we may not enter. So a path is absent
 * only if the reply fits that, and its parent can be entered, is a file, or is absent itself.
 */
class PathLookup {
  private readonly answers = new Map<string, StatOrMiss>();
  /** The replies to CWD. */
  private readonly entered = new Map<string, Reply>();

  /** Paths that have a size: files, and links to files. */
  private readonly sized = new Set<string>();

  constructor(private readonly client: Client) {}

  async visit(paths: readonly string[]): Promise<void> {
    const fresh = [...new Set(paths)].filter((path) => !this.answers.has(path));
    const rest = this.client.server.features.has('MLST') ? await this.visitByFacts(fresh) : fresh;
    await this.visitPiecemeal(rest);
  }

  doubtfulAncestors(path: string): string[] {
    const answer = this.answers.get(path);
    if (!answer || !isMiss(answer)) return [];
    const ancestors: string[] = [];
    for (let above = parentOf(path); above.length > 1 && !isDone(this.entered.get(above)); above = parentOf(above)) {
      ancestors.push(above);
    }
    return ancestors;
  }

  /** The path's facts, `undefined` if it is proved absent, or the reply that leaves it open. */
  conclude(path: string): StatOrMiss | undefined {
    const answer = this.answers.get(path) as StatOrMiss;
    if (!isMiss(answer) || !fitsAbsence(answer, path)) return answer;
    const parent = parentOf(path);
    const entry = this.entered.get(parent) as Reply;
    if (isDone(entry)) return undefined;
    const above = parent.length > 1 ? this.conclude(parent) : entry;
    if (above && isMiss(above)) return above;
    if (above && above.kind !== 'file' && !(above.kind === 'link' && this.sized.has(parent))) return entry;
    return entry.code < 500 ? entry : undefined;
  }

  /** Returns the paths that MLST would not speak of. */
  private async visitByFacts(paths: readonly string[]): Promise<string[]> {
    const replies = await this.askWithParents(paths, (path) => [`MLST ${path}`, `SIZE ${path}`]);
    return paths.filter((path, index) => {
      const [listed, sized] = replies[index] as [Reply, Reply];
      const [facts, size] = [factsIn(listed), sizeIn(sized)];
      if (size !== undefined) this.sized.add(path);
      // ProFTPD calls a link to a file a file, but gives it the size and mode of the link.
      const isLink = facts?.kind === 'file' && facts.mode === 0o777 && size !== undefined && size !== facts.size;
      if (facts) this.answers.set(path, isLink ? { ...facts, kind: 'link' } : facts);
      else if (size === undefined && fitsAbsence(listed, path))
        this.answers.set(path, isUnsupported(sized) ? listed : sized);
      else if (listed.code >= 400 && listed.code < 500) this.answers.set(path, listed);
      return !this.answers.has(path);
    });
  }

  /** Without MLST: SIZE finds a file and CWD a folder, while STAT shows modes, links and folders that are shut. */
  private async visitPiecemeal(paths: readonly string[]): Promise<void> {
    const crowded = crowdedParents(paths);
    const takesPatterns = this.client.server.product !== 'ftp-srv';
    const isListed = (path: string) => crowded.has(parentOf(path));
    const [replies, listings] = await Promise.all([
      this.askWithParents(paths, (path) => [
        ...['SIZE', 'MDTM', 'CWD'].map((verb) => `${verb} ${path}`),
        ...(isListed(path) || path === '/' ? [] : [`STAT ${takesPatterns ? patternFor(path) : path}`]),
      ]),
      this.client.ask([...crowded].map((folder) => [`STAT ${folder}`])),
    ]);
    const listed = new Map([...crowded].map((folder, index) => [folder, entriesIn(listings[index]?.[0])]));
    for (const [index, path] of paths.entries()) {
      const [sized, dated, entry, status] = replies[index] as [Reply, Reply, Reply, Reply?];
      const own = entriesIn(status);
      // Some servers name a file by the whole path that they were given.
      const shown =
        listed.get(parentOf(path))?.get(nameOf(path)) ??
        own.get(path) ??
        (takesPatterns ? own.get(nameOf(path)) : undefined);
      const size = sizeIn(sized);
      const mtime = timeIn(dated);
      this.entered.set(path, entry);
      if (size !== undefined) this.sized.add(path);
      const kind =
        shown?.kind === 'link'
          ? 'link'
          : isDone(entry)
            ? 'folder'
            : (size ?? mtime) !== undefined
              ? 'file'
              : shown?.kind;
      const passing = [sized, dated, entry].find(({ code }) => code >= 400 && code < 500);
      const knownSize = kind === 'folder' ? 0 : (size ?? shown?.size);
      if (kind && knownSize !== undefined && !(passing && kind === 'file')) {
        this.answers.set(path, {
          kind,
          size: knownSize,
          mtime,
          mode: shown?.mode,
          group: shown?.group,
          setgid: shown?.setgid,
        });
      } else {
        // inetutils answers SIZE with "not a plain file" whatever is wrong, and only MDTM says what.
        const isVague = isUnsupported(sized) || (/plain file/.test(textOf(sized)) && fitsAbsence(entry, path));
        this.answers.set(path, passing ?? (isVague && !kind ? dated : sized));
      }
    }
  }

  private async askWithParents(paths: readonly string[], commandsFor: (path: string) => string[]): Promise<Reply[][]> {
    const parents = [...new Set(paths.map(parentOf))].filter((parent) => !this.entered.has(parent));
    const replies = await this.client.ask([...paths.map(commandsFor), ...parents.map((parent) => [`CWD ${parent}`])]);
    for (const [index, parent] of parents.entries())
      this.entered.set(parent, replies[paths.length + index]?.[0] as Reply);
    return replies;
  }
}

export function factsIn(reply: Reply | undefined): RemoteStat | undefined {
  if (!reply || !isDone(reply)) return undefined;
  for (const line of reply.lines.slice(1, -1)) {
    const entry = parseFacts(line.replace(/^(250-)? */, ''));
    if (!entry) continue;
    const { name: _, ...facts } = entry;
    return facts;
  }
  return undefined;
}

export function timeIn(reply: Reply | undefined): number | undefined {
  return reply?.code === 213 ? parseTime(reply.lines.at(-1)?.slice(4) ?? '') : undefined;
}

function entriesIn(status: Reply | undefined): Map<string, ListedEntry> {
  const lines = status && isDone(status) ? status.lines.slice(1, -1) : [];
  const entries = lines.map((line) => parseLsLine(line.replace(/^(21\d-)? */, '')));
  return new Map(entries.flatMap((entry) => (entry ? [[entry.name, entry]] : [])));
}

/**
 * STAT takes a pattern, and for a folder lists what is in it. This one matches the name, whatever it holds, and is
 * no folder's name, so the entry itself is shown, among others like it.
 */
function patternFor(path: string): string {
  return childOf(parentOf(path), `${nameOf(path).replace(/[*{}[\]\\]/g, '?')}*`);
}

function crowdedParents(paths: readonly string[]): Set<string> {
  const counts = new Map<string, number>();
  for (const parent of paths.map(parentOf)) counts.set(parent, (counts.get(parent) ?? 0) + 1);
  return new Set([...counts].filter(([, count]) => count >= NAMES_PER_LISTING).map(([parent]) => parent));
}
