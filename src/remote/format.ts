import { staysInside } from '../base/paths.ts';
import type { Backlog, DeployRecord, JournalEntry, OwedStep, SiteState } from '../model/history.ts';
import type { Manifest, ManifestEntry } from '../model/manifest.ts';
import { DamagedState, RELEASES_VERSION, seal, sha256, unseal } from './envelope.ts';

/** The JSON in the state files, as docs/stored-format.md gives it. It comes from the host, so all of it is checked. */

type StateFields = Omit<SiteState, 'manifest'>;

interface StoredFields extends Omit<StateFields, 'owed' | 'manualMaintenance'> {
  readonly upgradesDue: readonly string[];
  /** Stands for `purge`, `remoteAfter` and the health check. */
  readonly stepsDue?: Backlog;
  readonly refreshDue?: boolean;
  readonly maintenance?: 'deploy' | 'manual';
}

export interface Head extends StoredFields {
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
  origins: optional(listOf(text)),
  counts: shape({ added: whole, updated: whole, deleted: whole, moved: whole, chmodded: whole }),
  parent: deployId,
  restored: optional(deployId),
  partial: optional(flag),
  base: commit,
  interrupted: optional(flag),
  backup: fileName,
  hostFiles: optional(shape({ count: whole, paths: listOf(text) })),
  expired: optional(flag),
  inPlace: optional(flag),
  release: optional(path),
} satisfies Record<keyof DeployRecord, Check>);

const HEAD = {
  commit,
  history: listOf(record),
  pending: optional(record),
  sweep: listOf(path),
  revision: optional(whole),
  lingering: optional(
    listOf(shape({ path, since: (value) => !Number.isNaN(Date.parse(String(value))), leftAt: deployId })),
  ),
  releases: optional(
    listOf(shape({ folder: path, foreign: optional(flag), built: listOf(path), leftBehind: listOf(path) })),
  ),
  untracked: optional(listOf(path)),
  upgradesDone: listOf(path),
  upgradesDue: listOf(path),
  stepsDue: optional(shape({ previousCommit: commit, paths: listOf(path) })),
  refreshDue: optional(flag),
  maintenance: optional(matching(/^(deploy|manual)$/)),
  maintenanceFile: optional(path),
  addresses: optional(listOf(shape({ key: text, root: optional(text) }))),
  notes: (value) => isObject(value) && Object.values(value).every(text),
  base: fileName,
  changed: Array.isArray,
  removed: listOf(path),
  local: fileName,
} satisfies Record<keyof Head, Check>;

/** Fields that a later release added pass through both ways. */
export function storedFields({ owed, manualMaintenance, ...rest }: StateFields): StoredFields {
  const byDeploy = owed.some(({ step }) => step === 'endMaintenance') ? 'deploy' : undefined;
  return {
    ...rest,
    upgradesDue: owed.flatMap((each) => (each.step === 'upgrade' ? each.path : [])),
    stepsDue: owed.find((each) => 'backlog' in each)?.backlog,
    refreshDue: owed.some(({ step }) => step === 'refresh') || undefined,
    maintenance: manualMaintenance ? 'manual' : byDeploy,
  };
}

export function stateFields({
  upgradesDue,
  stepsDue: backlog,
  refreshDue,
  maintenance,
  ...rest
}: StoredFields): StateFields {
  const owed = upgradesDue.map((script): OwedStep => ({ step: 'upgrade', path: script }));
  if (backlog)
    owed.push({ step: 'purge', backlog }, { step: 'remoteAfter', backlog }, { step: 'healthCheck', backlog });
  if (refreshDue) owed.push({ step: 'refresh' });
  if (maintenance === 'deploy') owed.push({ step: 'endMaintenance' });
  return { ...rest, owed, manualMaintenance: maintenance === 'manual' || undefined };
}

const DOUBT_IDS = { unread: '', edited: '0'.repeat(40) };
const UNKNOWN_MODE = 0;

function entryRow({ kind, id, doubt, size, mode, mtime, recipe }: ManifestEntry): unknown[] {
  const bits = mode === 'unknown' ? UNKNOWN_MODE : mode;
  return [kind, doubt ? DOUBT_IDS[doubt] : id, size, bits, mtime ?? null, ...(recipe ? [recipe] : [])];
}

function readEntry(row: unknown, start = 0): ManifestEntry {
  if (!Array.isArray(row)) throw new DamagedState('it has an entry that is no list');
  const [kind, id, size, bits, time, recipe] = row.slice(start);
  const validMode = bits === 'plain' || bits === 'exec' || (whole(bits) && bits >= 0 && bits <= 0o7777);
  const validExtras = (time === null || whole(time)) && (recipe === undefined || text(recipe));
  if (!(entryKind(kind) && contentId(id) && whole(size) && validMode && validExtras)) {
    throw new DamagedState('it has a malformed entry');
  }
  const mode = bits === UNKNOWN_MODE ? 'unknown' : bits;
  const mtime = time ?? undefined;
  if (id === DOUBT_IDS.edited) return { kind, doubt: 'edited', size, mode, recipe, mtime };
  if (id === DOUBT_IDS.unread && kind !== 'folder') return { kind, doubt: 'unread', size, mode, recipe, mtime };
  return { kind, id, size, mode, recipe, mtime };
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
  return seal('head', { ...head, changed: manifestRows(head.changed) }, head.releases && RELEASES_VERSION);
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
