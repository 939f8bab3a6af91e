import { availableParallelism } from 'node:os';
import { posix } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { childOf, nameOf, parentOf, staysInside } from '../../base/paths.ts';
import type { Entry } from '../../model/manifest.ts';
import type { Modifier, SourceSettings } from '../../model/target.ts';
import { toLineFeeds } from '../line-ends.ts';
import { matcher, spellingFor } from '../patterns.ts';
import { blobOf, derive, memoryBlob, once, type Payload } from '../payload.ts';
import { isNeverDeployed, modifierFor } from '../rules.ts';
import type { Scratch } from '../scratch.ts';
import type { FileFacts } from '../tree.ts';
import type { Found } from '../walk.ts';
import type { Commands, Verdict } from './commands.ts';

export const PARALLEL_WORK = Math.max(4, availableParallelism());

/** One path of the source with the settings applied to it, before any command has run. */
export interface Item {
  readonly kind: Entry['kind'];
  readonly path: string;
  readonly sourcePath: string;
  readonly mode: Entry['mode'];
  /** The source can't tell, so `mode` is only for a file that is new. */
  readonly isModeGuessed?: boolean;
  readonly payload: Payload;
  readonly untracked: boolean;
  readonly modified?: number;
  readonly modifier?: Modifier;
  /** Runs the `filter` command. */
  readonly accepted?: () => Promise<Verdict>;
  /** Runs the `link` command. */
  readonly dependents?: () => Promise<string[]>;
}

/** A recipe without the stamp that `link` rules add. */
export function ownRecipe(entry: Pick<Entry, 'recipe'> | undefined): string | undefined {
  return entry?.recipe?.split('.')[0];
}

/** `\1` and `\g<name>` stand for groups, as in Python, and `$` is plain text. */
function rename(given: string, pattern: RegExp, template: string): string {
  const name = spellingFor(pattern, given) as string;
  const match = pattern.exec(name) as RegExpExecArray;
  const replacement = template.replace(/\\(?:(\d\d?)|g<(\w+)>|\\)/g, (whole, digits?: string, label?: string) => {
    const group = digits ?? label;
    if (group === undefined) return '\\';
    if (Number(group) < match.length) return match[Number(group)] ?? '';
    if (match.groups && group in match.groups) return match.groups[group] ?? '';
    throw new EnmusterError('config', `"rename" uses ${whole}, but the pattern ${pattern.source} has no such group.`, {
      hint: 'Put parentheses round the part of the pattern that the new name keeps.',
    });
  });
  return name.slice(0, match.index) + replacement + name.slice(match.index + match[0].length);
}

/** Where a path of the source goes on the host. */
export function sitePathOf(path: string, modifier: Modifier | undefined, settings: SourceSettings): string {
  const name = modifier?.rename === undefined ? undefined : rename(nameOf(path), modifier.pattern, modifier.rename);
  const renamed = name === undefined ? path : posix.normalize(childOf(parentOf(path), name));
  return settings.lowercase ? renamed.toLowerCase() : renamed;
}

function checkedSitePath(path: string, modifier: Modifier | undefined, settings: SourceSettings): string {
  const site = sitePathOf(path, modifier, settings);
  if (staysInside(site) && (site === path || !isNeverDeployed(site))) return site;
  if (modifier?.rename === undefined) {
    throw new EnmusterError('local-file', `The path ${path} could lead outside the site.`, {
      path,
      hint: 'Rename it, or add it to "exclude".',
    });
  }
  throw new EnmusterError('config', `"rename" turns ${path} into "${site}", which can't be deployed.`, {
    path,
    hint: 'The new name must stay inside the site, and not be one that is never deployed.',
  });
}

export function modeOfBits(bits: number, { permissions }: SourceSettings): Entry['mode'] {
  if (permissions === 'all') return bits;
  return permissions === 'exec' && bits & 0o100 ? 'exec' : 'plain';
}

const NO_BYTES = { ...memoryBlob(Buffer.alloc(0)), id: '' };

export function itemMaker(settings: SourceSettings, commands: Commands, scratch: Scratch) {
  const isAscii = matcher(settings.ascii);

  const fileItem = ({ path: sourcePath, untracked }: Found, facts: FileFacts): Item => {
    const modifier = modifierFor(settings, sourcePath);
    const path = checkedSitePath(sourcePath, modifier, settings);
    const { modify, filter, link, chmod = modeOfBits(facts.mode ?? 0o644, settings) } = modifier ?? {};
    let { payload } = facts;
    if (modify || filter || link) {
      const rule = ['modifier', sourcePath, modify, filter, link];
      payload = derive(payload, rule, async (blob) => (modify ? commands.modify(modify, sourcePath) : blob));
    }
    if (isAscii(sourcePath)) payload = derive(payload, 'ascii', (blob) => toLineFeeds(blob, scratch));
    const item: Item = {
      kind: 'file',
      path,
      sourcePath,
      mode: chmod,
      isModeGuessed: facts.mode === undefined && modifier?.chmod === undefined && settings.permissions !== 'ignore',
      payload,
      untracked,
      modified: facts.modified,
      modifier,
    };
    if (!filter && !link) return item;
    // If the file itself can't be read, that is the error to show, and no verdict of a command.
    const onFile = <T>(run: () => Promise<T>) => once(() => blobOf(facts.payload).then(run));
    return {
      ...item,
      accepted: filter ? onFile(() => commands.accepts(filter, sourcePath)) : undefined,
      dependents: link ? onFile(() => commands.dependents(link, sourcePath)) : undefined,
    };
  };

  const otherItem = ({ path: sourcePath, untracked }: Found, kind: Entry['kind'], payload: Payload): Item => {
    return {
      kind,
      path: checkedSitePath(sourcePath, undefined, settings),
      sourcePath,
      mode: 'plain',
      payload,
      untracked,
    };
  };

  return (found: Found): Item | Promise<Item> => {
    const { node } = found;
    if (node.kind === 'folder') return otherItem(found, 'folder', NO_BYTES);
    if (node.kind === 'link') {
      return node.target().then((target) => {
        const lowered = settings.lowercase && !target.startsWith('/') ? target.toLowerCase() : target;
        return otherItem(found, 'link', memoryBlob(Buffer.from(lowered)));
      });
    }
    const facts = node.describe();
    return facts instanceof Promise ? facts.then((ready) => fileItem(found, ready)) : fileItem(found, facts);
  };
}
