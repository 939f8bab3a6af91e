import { staysInside } from '../base/paths.ts';
import type { DeployRecord, JournalEntry, SiteState } from '../model/history.ts';
import type { Manifest, ManifestEntry } from '../model/manifest.ts';
import { DamagedState, seal, sha256, unseal } from './envelope.ts';

/** The JSON in the state files, as docs/stored-format.md gives it. It comes from the host, so all of it is checked. */

export interface Head extends Omit<SiteState, 'manifest'> {
  /** The manifest file, and how the real manifest differs from it: a usual push need not send the whole list. */
  readonly base?: string;
  readonly changed: Manifest;
  readonly removed: readonly string[];
  /** With `state: "local"`, the host's head holds only this: the name of the state on the deployer's machine. */
  readonly local?: string;
}

type Check = (value: unknown) => boolean;

const text: Check = (value) => typeof value === 'string';
const flag: Check = (value) => typeof value === 'boolean';
const whole: Check = (value) => Number.isSafeInteger(value);
const path: Check = (value) => typeof value === 'string' && staysInside(value);
const matching =
  (pattern: RegExp): Check =>
  (value) =>
    typeof value === 'string' && pattern.test(value);
const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
const listOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every(check);
const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
const shape =
  (fields: Record<string, Check>): Check =>
  (value) =>
    isObject(value) && !faultyField(fields, value);

function faultyField(fields: Record<string, Check>, value: Record<string, unknown>): string | undefined {
  return Object.keys(fields).find((name) => !fields[name]?.(value[name]));
}

const commit = optional(matching(/^([0-9a-f]{40}|[0-9a-f]{64})$/));
const deployId = matching(/^\d{1,15}$/);
const fileName = optional(matching(/^[0-9a-z-]{1,80}$/));
const contentId = matching(/^[0-9a-f]{0,64}$/);
const entryKind = matching(/^(file|link|folder)$/);

const record = shape({
  id: deployId,
  kind: matching(/^(push|catchup|rollback|repair|clean)$/),
  time: text,
  who: text,
  commit,
  subject: optional(text),
  counts: shape({ added: whole, updated: whole, deleted: whole, moved: whole, chmodded: whole }),
  parent: deployId,
  restored: optional(deployId),
  partial: optional(flag),
  base: commit,
  interrupted: optional(flag),
  backup: fileName,
  expired: optional(flag),
  inPlace: optional(flag),
} satisfies Record<keyof DeployRecord, Check>);

const HEAD = {
  commit,
  history: listOf(record),
  pending: optional(record),
  sweep: listOf(path),
  revision: optional(whole),
  upgradesDone: listOf(path),
  upgradesDue: listOf(path),
  stepsDue: optional(shape({ previousCommit: commit, paths: listOf(path) })),
  maintenance: optional(matching(/^(deploy|manual)$/)),
  maintenanceFile: optional(path),
  notes: (value) => isObject(value) && Object.values(value).every(text),
  base: fileName,
  changed: Array.isArray,
  removed: listOf(path),
  local: fileName,
} satisfies Record<keyof Head, Check>;

function entryRow({ kind, id, size, mode, mtime, recipe }: ManifestEntry): unknown[] {
  return [kind, id, size, mode, mtime ?? null, ...(recipe ? [recipe] : [])];
}

function readEntry(row: unknown, start = 0): ManifestEntry {
  if (!Array.isArray(row)) throw new DamagedState('it has an entry that is no list');
  const [kind, id, size, mode, mtime, recipe] = row.slice(start);
  const validMode = mode === 'plain' || mode === 'exec' || (whole(mode) && mode >= 0 && mode <= 0o7777);
  const validExtras = (mtime === null || whole(mtime)) && (recipe === undefined || text(recipe));
  if (!(entryKind(kind) && contentId(id) && whole(size) && validMode && validExtras)) {
    throw new DamagedState('it has a malformed entry');
  }
  return { kind, id, size, mode, recipe, mtime: mtime ?? undefined };
}

function readPath(row: unknown): string {
  const value: unknown = Array.isArray(row) ? row[0] : undefined;
  if (!path(value)) throw new DamagedState(`it names a path outside the site, ${JSON.stringify(value)}`);
  return value as string;
}

function readRows(rows: unknown): unknown[][] {
  if (!listOf(Array.isArray)(rows)) throw new DamagedState('it has a malformed list');
  return rows as unknown[][];
}

function manifestRows(manifest: Manifest): unknown[] {
  return Array.from(manifest, ([sitePath, entry]) => [sitePath, ...entryRow(entry)]);
}

function readManifest(rows: unknown): Manifest {
  const manifest = new Map<string, ManifestEntry>();
  for (const row of readRows(rows)) manifest.set(readPath(row), readEntry(row, 1));
  return manifest;
}

export function encodeManifest(manifest: Manifest): Promise<Buffer> {
  return seal('manifest', manifestRows(manifest));
}

export function decodeManifest(file: Buffer): Manifest {
  return readManifest(unseal('manifest', file));
}

export function manifestName(file: Buffer): string {
  return `manifest-${sha256(file).slice(0, 32)}`;
}

export function encodeHead(head: Head): Promise<Buffer> {
  return seal('head', { ...head, changed: manifestRows(head.changed) });
}

export function decodeHead(file: Buffer): Head {
  const value = unseal('head', file);
  if (!isObject(value)) throw new DamagedState('its head is no object');
  const fault = faultyField(HEAD, value);
  if (fault) throw new DamagedState(`"${fault}" in its head is malformed, or leads outside the site`);
  return { ...(value as unknown as Head), changed: readManifest(value.changed) };
}

export function encodeJournal(journal: readonly JournalEntry[]): Promise<Buffer> {
  const rows = journal.map(({ path: sitePath, before, after, saved, found }) => [
    sitePath,
    before ? entryRow(before) : null,
    after ? entryRow(after) : null,
    ...(saved ? [saved, found?.size ?? 0, found?.mtime ?? null] : []),
  ]);
  return seal('journal', rows);
}

export function decodeJournal(file: Buffer): JournalEntry[] {
  return readRows(unseal('journal', file)).map((row) => {
    const [, before, after, saved, size, mtime] = row;
    const entry = {
      path: readPath(row),
      before: before ? readEntry(before) : undefined,
      after: after ? readEntry(after) : undefined,
    };
    if (saved === undefined) return entry;
    if ((saved !== 'deployed' && saved !== 'host') || !whole(size) || !(mtime === null || whole(mtime))) {
      throw new DamagedState('its journal has a malformed entry');
    }
    return { ...entry, saved, found: { size: size as number, mtime: (mtime ?? undefined) as number | undefined } };
  });
}
