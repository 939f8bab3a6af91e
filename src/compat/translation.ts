import { isIPv6 } from 'node:net';
import { relative, sep } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { nameOf } from '../base/paths.ts';
import type { Config } from '../config/config.ts';
import { configOf } from '../config/config.ts';
import type { JsonObject } from '../config/document.ts';
import { escapeVariables } from '../config/variables.ts';

/** By the name that `import` takes: what its users call it, and where it keeps its record unless told otherwise. */
export const TOOLS = {
  creep: { title: 'creep', record: '.creep.rev' },
  'git-ftp': { title: 'git-ftp', record: '.git-ftp.log' },
  'ftp-deploy-action': { title: 'FTP-Deploy-Action', record: '.ftp-deploy-sync-state.json' },
  'ftp-deployment': { title: 'ftp-deployment', record: '.htdeployment' },
  phploy: { title: 'PHPloy', record: '.revision' },
} as const;

export type Tool = keyof typeof TOOLS;

/** Where a tool keeps what it has deployed to a target. */
export interface RecordPlace {
  /** From the site's root. */
  readonly file: string;
  /** The record is on this machine, at the first of these paths that exists. */
  readonly local?: readonly string[];
  /** creep's name for the target. */
  readonly location?: string;
}

/** Another tool's set-up in our terms. */
export interface Translation {
  readonly tool: Tool;
  /** Where relative paths start. */
  readonly folder: string;
  /** If no target is known, this still holds the rules for what is deployed. */
  readonly shared: JsonObject;
  readonly targets: ReadonlyMap<string, JsonObject>;
  readonly groups?: ReadonlyMap<string, readonly string[]>;
  /** By target. */
  readonly records?: ReadonlyMap<string, RecordPlace>;
  /** The variables that its text refers to. Without this, the text is literal: `${` means nothing special. */
  readonly variables?: readonly string[];
  /** What has no counterpart, a sentence each. */
  readonly leftOver: readonly string[];
}

/** For a setting that narrows what is deployed: dropping it would publish what it held back. */
export function cannotCarry(where: string, problem: string, cure: string): EnmusterError {
  return new EnmusterError('config', `${where}: ${problem} Without it, more would be deployed than before.`, {
    hint: cure,
  });
}

/** Deploys that share a folder keep apart by the names of their records. Each then needs a state of its own. */
export function stateDirFor(tool: Tool, record: string): string | undefined {
  if (nameOf(record) === TOOLS[tool].record && /^(\.\.?\/)*[^/]*$/.test(record)) return undefined;
  return `.enmuster-${record.replace(/[^\w-]+/g, '-').replace(/^-|-$/g, '')}`;
}

/** `base`, or `base-2` and so on, in a form that a target may have. */
export function freeName(base: string, taken: { has(name: string): boolean }): string {
  const plain = base.replace(/[^\p{L}\p{N}_.]+/gu, '-').replace(/^[-.]+|-$/g, '') || 'default';
  let name = plain;
  for (let count = 2; taken.has(name); count++) name = `${plain}-${count}`;
  return name;
}

/** A host and a path on it, which is absolute if it starts with `/`, as one of our URLs. */
export function urlOf(scheme: string, host: string, port: string | undefined, path: string): string {
  const server = (isIPv6(host) ? `[${host}]` : host) + (port ? `:${port}` : '');
  const folder = path.replace(/^(\.(\/+|$))+/, '').replace(/(?<=.)\/+$/, '');
  return `${scheme}://${server}/${folder.replace(/[%@]/g, encodeURIComponent)}`;
}

/** A local path as `source` or `key` takes it; `undefined` for the folder itself. */
export function pathFrom(folder: string, path: string): string | undefined {
  return relative(folder, path).replaceAll(sep, '/') || undefined;
}

export function listOrNone<T>(items: readonly T[]): T[] | undefined {
  return items.length > 0 ? [...items] : undefined;
}

/** Regular expressions are the one kind of text in which variables are not read. */
export function literally<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value, (key, each) =>
      typeof each === 'string' && key !== 'pattern' ? escapeVariables(each) : each,
    ),
  );
}

export function configFrom(
  { shared, targets, groups = new Map(), folder, variables }: Omit<Translation, 'tool' | 'leftOver'>,
  origin: string,
): Config {
  const values = { '*': shared, ...Object.fromEntries(targets), ...Object.fromEntries(groups) };
  return configOf(
    { values: variables ? JSON.parse(JSON.stringify(values)) : literally(values), locate: () => origin },
    folder,
  );
}

/** A pattern for `exclude` that ignores case. */
export function anyCase(pattern: string): string {
  return pattern.toLowerCase() === pattern.toUpperCase() ? pattern : pattern.replace(/^!?/, '$&(?i)');
}

/** Our Action sets this variable to its `state-name`, which also says that the target has FTP-Deploy-Action's rules. */
export const ACTION_RECORD = 'ENMUSTER_ACTION_RECORD';

/** Folders to empty, from the site's root. */
export function purgeOf(folders: readonly string[]): string[] | undefined {
  return listOrNone(folders.map((folder) => folder.replace(/^\.?\/+|\/+$/g, '')));
}
