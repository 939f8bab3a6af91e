import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import { checkListing, EXCLUDE_HINT } from '../listing-limit.ts';
import type { ListedEntry, Outcome } from '../transport.ts';
import { UNDECODABLE } from './charset.ts';
import type { Client } from './client.ts';
import type { Control } from './control.ts';
import { loadOtherForms, parseFacts, parseLsLine } from './listing.ts';
import { lookUp, stat } from './lookup.ts';
import { refusal } from './refusals.ts';
import { isDone, isUnsupported, LineSplitter, type Reply, textOf } from './replies.ts';
import { Refused, withTransfer } from './transfer.ts';

const DOT_ENTRIES = 2;

/** `Transport.list`, with a folder that can't be listed as an outcome. */
export async function readFolders(
  client: Client,
  folders: readonly string[],
): Promise<Outcome<ListedEntry[] | undefined>[]> {
  const { server, pool } = client;
  // vsftpd lists over the control connection too, which needs no data connection and can be pipelined.
  const statuses =
    server.product === 'vsftpd' ? await client.ask(folders.map((folder) => [`STAT ${client.at(folder)}`])) : [];
  const listings = await mapLimit(folders, client.width, async (folder, index) => {
    const status = statuses[index]?.[0];
    const lines = status && isDone(status) ? status.lines.slice(1, -1) : [];
    // Only "." shows that the folder was opened, rather than taken for a pattern.
    if (lines.some((line) => parseLsLine(line)?.name === '.')) return parseListing(client, folder, lines, false);
    return pool.use({}, (control) => fetchListing(client, control, folder));
  });

  const unlisted = folders.filter((_, index) => listings[index] instanceof Refused);
  const found = new Map((await lookUp(client, unlisted)).map((outcome, index) => [unlisted[index], outcome]));
  return mapLimit(folders, client.width, async (folder, index) => {
    const listing = listings[index] as ListedEntry[] | Refused;
    if (!(listing instanceof Refused)) return revealLinks(client, folder, listing);
    const there = found.get(folder);
    if (there instanceof EnmusterError) return there;
    return !there || there.kind === 'file' ? undefined : refusal('download', 'list', folder, listing.reply);
  });
}

async function fetchListing(client: Client, control: Control, folder: string): Promise<ListedEntry[] | Refused> {
  const whole = client.at(folder);
  const read = async (command: string) => {
    const lines = await fetchLines(client, control, folder, command);
    return lines instanceof Refused ? lines : parseListing(client, folder, lines, command.startsWith('MLSD'));
  };
  if (client.server.features.has('MLST')) {
    const listing = await read(`MLSD ${whole}`);
    if (!(listing instanceof Refused && isUnsupported(listing.reply))) return listing;
  }
  // LIST takes its argument for options and patterns, and answers a missing folder like an empty one.
  const entry = await control.send(`CWD ${whole}`);
  if (!isDone(entry)) return new Refused(entry);
  let listing = await read('LIST -a');
  // Some servers take "-a" for a name.
  if (listing instanceof Refused ? listing.reply.code !== 425 : listing.length === 0) listing = await read('LIST');
  await control.send(`CWD ${client.home}`);
  return listing;
}

async function fetchLines(
  { server }: Client,
  control: Control,
  folder: string,
  command: string,
): Promise<string[] | Refused> {
  try {
    return await withTransfer(server, control, { command }, async (transfer) => {
      await transfer.accepted();
      const splitter = new LineSplitter();
      const lines: string[] = [];
      const take = (chunk: Buffer) => {
        for (const line of splitter.push(chunk)) lines.push(server.charset.decode(line));
      };
      let bytes = 0;
      for await (const chunk of transfer.receive()) {
        bytes += chunk.length;
        take(chunk);
        checkListing(folder, lines.length - DOT_ENTRIES, bytes);
      }
      take(Buffer.from('\n'));
      const verdict = (await transfer.verdict) as Reply;
      // vsftpd answers 226 here.
      if (/failed to open/i.test(textOf(verdict))) throw new Refused(verdict);
      if (/truncated/i.test(verdict.lines.join().replaceAll(command.slice(5), ''))) {
        server.context.warn(`The host cut the listing of ${folder || '.'} short: ${verdict.lines.at(-1)}`);
      }
      return lines;
    });
  } catch (error) {
    if (error instanceof Refused) return error;
    throw error;
  }
}

async function parseListing(
  { server }: Client,
  folder: string,
  lines: readonly string[],
  facts: boolean,
): Promise<ListedEntry[]> {
  checkListing(folder, lines.length - DOT_ENTRIES);
  const entries: ListedEntry[] = [];
  let parseOther: Awaited<ReturnType<typeof loadOtherForms>> | undefined;
  for (const line of lines) {
    if (/^(total \S+)?\s*$/.test(line)) continue;
    let entry = facts ? parseFacts(line) : parseLsLine(line);
    if (!entry && !facts) {
      parseOther ??= await loadOtherForms();
      entry = parseOther(line);
    }
    const isDots = entry?.name === '.' || entry?.name === '..';
    if (isDots && entry?.kind !== 'file') continue;
    // Passing over a line would make a folder look emptier than it is.
    if (!entry || isDots || entry.name === '' || /[/\0]/.test(entry.name)) {
      const problem = entry ? 'an impossible name' : "a line that can't be read";
      const details = { path: folder, reply: line.slice(0, 500), hint: EXCLUDE_HINT };
      throw new EnmusterError('download', `The listing of ${folder || "the site's folder"} has ${problem}.`, details);
    }
    entries.push(entry);
  }
  const garbled = entries.find(({ name }) => name.includes(UNDECODABLE));
  if (garbled) {
    server.context.warn(
      `${childOf(folder, garbled.name)} on the host is not named in ${server.charset.name}: set "ftp.charset".`,
    );
  }
  return entries;
}

/** In ProFTPD's listings, only the mode hints that a file may be a link. */
async function revealLinks(client: Client, folder: string, entries: ListedEntry[]): Promise<ListedEntry[]> {
  if (client.server.product !== 'proftpd') return entries;
  const suspects = entries.filter(({ kind, mode }) => kind === 'file' && mode === 0o777).map(({ name }) => name);
  const stats = await stat(
    client,
    suspects.map((name) => childOf(folder, name)),
  );
  const links = new Set(suspects.filter((_, index) => stats[index]?.kind === 'link'));
  return entries.map((entry) => (links.has(entry.name) ? { ...entry, kind: 'link' } : entry));
}
