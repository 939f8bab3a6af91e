import { mapLimit } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { foldPath, nameOf, parentOf, staysInside } from '../../base/paths.ts';
import { percentDecode } from '../../net/handshake.ts';
import type { RemoteStat } from '../transport.ts';
import { type DavClient, propfind, XML } from './client.ts';
import type { Resource } from './multistatus.ts';
import { isMissing, refusal } from './reply.ts';

/** Fewer siblings than this are not worth a listing of their folder, which may be huge. */
const SIBLINGS_FOR_LISTING = 8;
/** What servers answer for a path that leads through a file. mod_dav's is 400. */
const MAYBE_BELOW_FILE = [400, 403, 405, 409, 500];

export interface Listing {
  readonly self: Resource;
  readonly entries: ReadonlyMap<string, Resource>;
}

export function toStat({ isFolder, size = 0, mtime }: Resource): RemoteStat {
  return { kind: isFolder ? 'folder' : 'file', size, mtime };
}

/** `undefined` is proven absence. */
export async function lookAt(client: DavClient, path: string, signal?: AbortSignal): Promise<Resource | undefined> {
  return (await describe(client, path, 0, signal))?.self;
}

/** `undefined` if there is no such folder. */
export async function listFolder(client: DavClient, path: string, signal?: AbortSignal): Promise<Listing | undefined> {
  const listing = await describe(client, path, 1, signal);
  return listing?.self.isFolder ? listing : undefined;
}

/** Asks for each path, unless that takes several round trips: then it lists the folders that hold many of them. */
export async function lookAtAll(
  client: DavClient,
  paths: readonly string[],
  signal?: AbortSignal,
): Promise<(Resource | undefined)[]> {
  if (paths.length > 1) client.expectMore();
  const siblings = new Map<string, string[]>();
  for (const path of paths.length > client.width ? paths : []) {
    const group = siblings.get(parentOf(path)) ?? [];
    siblings.set(parentOf(path), group);
    if (path !== '') group.push(path);
  }
  const known = new Map<string, Resource | undefined>();
  const crowded = [...siblings].filter(([, group]) => group.length >= SIBLINGS_FOR_LISTING);
  await mapLimit(crowded, client.parallel, async ([folder, group]) => {
    const listing = await listFolder(client, folder, signal).catch((error) => {
      // A folder that can't be listed may still tell of each file.
      if (error instanceof EnmusterError && error.kind === 'download' && !error.details.reason) return null;
      throw error;
    });
    for (const path of group) {
      const entry = listing?.entries.get(nameOf(path));
      if (entry?.status === 200 || listing === undefined) known.set(path, entry);
    }
  });
  // What a listing leaves out may only be hidden, as links are by mod_dav.
  return mapLimit(paths, client.parallel, async (path) =>
    known.has(path) ? known.get(path) : lookAt(client, path, signal),
  );
}

/**
 * Sets what WebDAV can of a mode, which is mod_dav's execute bit. Resolves to false if that fails, or if the mode takes
 * read permission away.
 */
export async function applyMode(
  client: DavClient,
  path: string,
  { executable }: Resource,
  mode: number,
  signal?: AbortSignal,
): Promise<boolean> {
  const wanted = (mode & 0o100) !== 0;
  // Another server would store the property without acting on it.
  const isSet =
    executable === undefined ? !wanted : executable === wanted || (await setExecutable(client, path, wanted, signal));
  return isSet && (mode & 0o044) === 0o044;
}

async function setExecutable(client: DavClient, path: string, on: boolean, signal?: AbortSignal): Promise<boolean> {
  const body = Buffer.from(
    '<?xml version="1.0" encoding="utf-8"?><propertyupdate xmlns="DAV:"><set><prop>' +
      `<executable xmlns="http://apache.org/dav/props/">${on ? 'T' : 'F'}</executable></prop></set></propertyupdate>`,
  );
  let resources: Resource[] = [];
  const read = async (chunks: AsyncIterable<Buffer>) => {
    resources = await parse(chunks, path);
  };
  await client.send({ method: 'PROPPATCH', path, headers: XML, body, read, signal });
  return resources[0]?.status === 200;
}

async function parse(chunks: AsyncIterable<Buffer>, path: string): Promise<Resource[]> {
  // A push with nothing to do never needs the XML parser.
  return (await import('./multistatus.ts')).readMultistatus(chunks, path);
}

async function describe(
  client: DavClient,
  path: string,
  depth: 0 | 1,
  signal?: AbortSignal,
): Promise<Listing | undefined> {
  let resources: Resource[] = [];
  const read = async (chunks: AsyncIterable<Buffer>) => {
    resources = await parse(chunks, path);
  };
  let reply = await client.send({ ...propfind(path, depth), read, signal });
  if (reply.status === 207) {
    const listing = arrange(resources, path, client.root.segmentsOf(path).at(-1));
    if (listing.self.status === 200) return listing;
    reply = { ...reply, status: listing.self.status };
  }
  if (isMissing(reply)) return undefined;
  if (MAYBE_BELOW_FILE.includes(reply.status) && (depth === 1 || parentOf(path) !== '')) {
    // A listing's URL ends in a slash, so it leads through the path itself.
    const above = depth === 1 ? path : parentOf(path);
    const isNoFolder = (resource?: Resource) => !resource?.isFolder;
    if (above !== '/' && (await lookAt(client, above, signal).then(isNoFolder, () => false))) return undefined;
  }
  throw refusal('download', depth === 1 ? 'list' : 'look at', path, reply);
}

/** Tells the folder from its entries by depth, since a reverse proxy can change the start of every URL. */
function arrange(resources: readonly Resource[], path: string, lastSegment: string | undefined): Listing {
  const stray = (resource?: Resource) =>
    new EnmusterError('download', `Asked about ${path || '.'}, the server described something that is not in it.`, {
      path,
      reply: resource && `/${resource.names.join('/')}`,
    });
  const self = resources.reduce((a, b) => (a && a.names.length <= b.names.length ? a : b), resources[0]);
  const isAsked =
    lastSegment === undefined || foldPath(self?.names.at(-1) ?? '') === foldPath(percentDecode(lastSegment));
  if (!self || !isAsked) throw stray(self);
  const entries = new Map<string, Resource>();
  for (const resource of resources.filter((other) => other !== self)) {
    const name = resource.names.at(-1) ?? '';
    const isChild =
      resource.names.length === self.names.length + 1 &&
      self.names.every(
        (part, index) => part === resource.names[index] || foldPath(part) === foldPath(resource.names[index] ?? ''),
      );
    if (!isChild || name.includes('/') || !staysInside(name)) throw stray(resource);
    entries.set(name, resource);
  }
  return { self, entries };
}
