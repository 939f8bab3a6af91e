import { StringDecoder } from 'node:string_decoder';
import { XMLParser } from 'fast-xml-parser';
import { EnmusterError } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { percentDecode } from '../../net/handshake.ts';
import { checkListing, type ListingLimits } from '../listing-limit.ts';

/** One `response` of a 207 reply. */
export interface Resource {
  /** The decoded names of its URL's path. */
  readonly names: readonly string[];
  /** 200, unless the server failed on the whole resource or on all its properties. */
  readonly status: number;
  readonly isFolder: boolean;
  readonly size?: number;
  readonly mtime?: number;
  readonly etag?: string;
  /** mod_dav's property: the owner's execute bit. */
  readonly executable?: boolean;
}

// Entities are decoded below, so that a reply can't define any of its own.
const parser = new XMLParser({
  removeNSPrefix: true,
  parseTagValue: false,
  processEntities: false,
  cdataPropName: '#cdata',
});

const START = /<(?:[\w.-]+:)?multistatus\b[^<>]*>/;
const RESPONSE_END = /<\/(?:[\w.-]+:)?response\s*>/g;
const END = /<\/(?:[\w.-]+:)?multistatus\s*>/;
const MAX_RESPONSE_CHARACTERS = 1024 * 1024;

/** Parses as the reply arrives, a run of whole responses at a time, so a long listing is never in memory as a tree. */
export async function readMultistatus(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  path: string,
  limits: ListingLimits = LIMITS,
): Promise<Resource[]> {
  const decoder = new StringDecoder('utf8');
  const resources: Resource[] = [];
  let [pending, bytes, started] = ['', 0, false];
  for await (const chunk of chunks) {
    bytes += chunk.length;
    pending += decoder.write(chunk);
    const start: RegExpExecArray | null = started ? null : START.exec(pending);
    if (start) [pending, started] = [pending.slice(start.index + start[0].length), true];
    const last = started ? [...pending.matchAll(RESPONSE_END)].at(-1) : undefined;
    if (last) {
      const end = last.index + last[0].length;
      for (const resource of parseResponses(pending.slice(0, end), path)) resources.push(resource);
      pending = pending.slice(end);
    }
    if (pending.length > MAX_RESPONSE_CHARACTERS) throw unreadable(path, pending);
    // The folder itself is one of the resources.
    checkListing(path, resources.length - 1, bytes, limits);
  }
  if (!started || !END.test(pending)) throw unreadable(path, pending);
  return resources;
}

function parseResponses(xml: string, path: string): Resource[] {
  try {
    return childrenOf(parser.parse(xml), 'response').map(toResource);
  } catch (cause) {
    throw unreadable(path, xml).with({ cause });
  }
}

function toResource(response: unknown): Resource {
  const href = textOf(response, 'href');
  if (href === undefined) throw new Error('A response has no href.');
  const groups = childrenOf(response, 'propstat');
  const found = groups.filter((group) => statusOf(group) === 200).flatMap((group) => childrenOf(group, 'prop'));
  const property = (name: string) => found.map((prop) => textOf(prop, name)).find(Boolean);
  const types = found.flatMap((prop) => childrenOf(prop, 'resourcetype'));
  const [size = '', executable] = [property('getcontentlength'), property('executable')];
  const time = Date.parse(property('getlastmodified') ?? '');
  // A 404 for properties says only that they are not set, and must not pass for a missing resource.
  const failure = groups.length > 0 ? 500 : statusOf(response);
  return {
    // Not through URL, which would resolve ".." before we could refuse it.
    names: href
      .replace(/^https?:\/\/[^/]*/i, '')
      .split('/')
      .filter(Boolean)
      .map(percentDecode),
    status: found.length > 0 ? 200 : failure === 200 ? 500 : failure,
    isFolder: types.some((type) => childrenOf(type, 'collection').length > 0),
    size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
    mtime: Number.isNaN(time) ? undefined : Math.floor(time / 1000),
    etag: property('getetag'),
    executable: executable === undefined ? undefined : executable === 'T',
  };
}

function childrenOf(node: unknown, name: string): unknown[] {
  const children = typeof node === 'object' && node !== null ? (node as Record<string, unknown>)[name] : undefined;
  return children === undefined ? [] : [children].flat();
}

function statusOf(node: unknown): number {
  return Number(/ (\d{3})\b/.exec(textOf(node, 'status') ?? '')?.[1] ?? 500);
}

const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

function textOf(node: unknown, name: string): string | undefined {
  const [child] = childrenOf(node, name);
  const [literal] = childrenOf(child, '#cdata');
  if (typeof literal === 'string') return literal;
  if (typeof child !== 'string') return undefined;
  return child.replace(/&(?:(amp|lt|gt|quot|apos)|#(\d+|x[0-9a-fA-F]+));/g, (_, named?: string, code?: string) =>
    named ? (ENTITIES[named] as string) : String.fromCodePoint(Number(`0${code}`)),
  );
}

function unreadable(path: string, text: string): EnmusterError {
  return new EnmusterError('download', `The server's description of ${path || '.'} is cut short, or is not WebDAV.`, {
    path,
    reply: text.trim().slice(0, 200),
  });
}
