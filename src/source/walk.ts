import { isAbsolute } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { childOf, isWithin, parentOf } from '../base/paths.ts';
import type { LeftOut } from '../model/snapshot.ts';
import type { SourceSettings } from '../model/target.ts';
import { pathBelow } from './disk.ts';
import { givingWay } from './give-way.ts';
import { isNeverDeployed, PLACEHOLDERS, type Reason, type Rules } from './rules.ts';
import type { Scratch } from './scratch.ts';
import { type FileNode, type FolderNode, type LinkNode, nodeAt, type Origin, type TreeNode } from './tree.ts';

export interface Found {
  readonly path: string;
  /** A folder is an empty one. */
  readonly node: FileNode | LinkNode | FolderNode;
  readonly untracked: boolean;
}

interface Place {
  readonly node: TreeNode;
  /** Where the node is in the tree, through no link. */
  readonly real: string;
}

/** Linux gives up at the same count. */
const MAX_LINK_HOPS = 40;
/** Links to folders that hold links to folders multiply. */
const MAX_FOLLOWED = 1_000_000;

const LOOP = 'leads round in a loop';
const WAY_OUT = 'leads outside the source';

/** Where a link leads, or what is wrong with it. It looks only at the tree, so it can't reach anything outside. */
async function resolveLink(root: FolderNode, link: string, sourceFolder: string): Promise<Place | string> {
  const pending = link.split('/');
  let place: Place = { node: root, real: '' };
  let hops = 0;
  for (let name = pending.shift(); name !== undefined; name = pending.shift()) {
    if (place.node.kind !== 'folder') return 'leads to nothing';
    if (name === '' || name === '.') continue;
    if (name === '..' && place.real === '') return WAY_OUT;
    const real = name === '..' ? parentOf(place.real) : childOf(place.real, name);
    const node = await nodeAt(root, real);
    if (!node) return 'leads to nothing';
    if (node.kind !== 'link') {
      place = { node, real };
      continue;
    }
    if (++hops > MAX_LINK_HOPS) return LOOP;
    let target: string | undefined = await node.target();
    if (isAbsolute(target)) {
      target = pathBelow(sourceFolder, target);
      if (target === undefined) return WAY_OUT;
      place = { node: root, real: '' };
    }
    pending.unshift(...target.split('/'));
  }
  return isNeverDeployed(place.real) ? 'leads to a file that is never deployed' : place;
}

function tooMuch(path: string, what: string): EnmusterError {
  return new EnmusterError('local-file', `${path} ${what}.`, { path, hint: 'Add it to "exclude".' });
}

function refuse(problems: ReadonlyMap<string, string>, hint: string): void {
  if (problems.size === 0) return;
  const paths = [...problems.keys()];
  const shown = [...problems.values()].slice(0, 10).join(' ');
  const more = paths.length > 10 ? ` There are ${paths.length - 10} more.` : '';
  throw new EnmusterError('local-file', shown + more, { hint, ...(paths.length > 1 ? { paths } : { path: paths[0] }) });
}

/** All that is to be deployed from a tree, and what the rules hold back. */
export async function walk(
  { root, confinesLinks }: Origin,
  { whyLeftOut, excludesSource: isExcluded }: Rules,
  settings: SourceSettings,
  scratch: Scratch,
): Promise<{ found: Found[]; leftOut: LeftOut[] }> {
  const found: Found[] = [];
  const leftOut: LeftOut[] = [];
  const badLinks = new Map<string, string>();
  const badNames = new Map<string, string>();
  const giveWay = givingWay(scratch.signal);
  let followed = 0;

  /** `trail` holds the real path of each folder on the way here. */
  const follow = async (path: string, link: LinkNode, trail: readonly string[], name: string) => {
    const place = await resolveLink(root, childOf(trail.at(-1) as string, name), settings.path);
    const loops = typeof place !== 'string' && trail.some((folder) => isWithin(folder, place.real));
    if (typeof place !== 'string' && !loops) return place;
    // `uploads/` is meant for a link to a folder too, wherever that leads.
    if (isExcluded(path, true)) return undefined;
    badLinks.set(path, `The link ${path} (to ${await link.target()}) ${loops ? LOOP : place}.`);
    return undefined;
  };

  const leaveOut = async (path: string, node: TreeNode, reason: Reason): Promise<void> => {
    leftOut.push({ path: node.kind === 'folder' ? `${path}/` : path, ...reason });
    if (node.kind !== 'folder' || reason.rule !== 'tool') return;
    // A login in an editor's folder is worth naming. The folder need not be readable.
    for (const name of (await node.list().catch(() => undefined))?.keys() ?? []) {
      const inner = whyLeftOut(childOf(path, name));
      if (inner?.rule === 'login') leftOut.push({ path: childOf(path, name), ...inner });
    }
  };

  const visit = async (folder: FolderNode, at: string, trail: readonly string[], outer: boolean): Promise<void> => {
    if (trail.length > LIMITS.folderDepth + 1) throw tooMuch(at, `is more than ${LIMITS.folderDepth} folders deep`);
    await giveWay();
    const children = await folder.list();
    const here = trail.at(-1) as string;
    if (here !== at) followed += children.size;
    if (followed > MAX_FOLLOWED) throw tooMuch(at, `brings the files reached through links to over ${MAX_FOLLOWED}`);
    const foundBefore = found.length;

    for (const [name, child] of children) {
      const path = childOf(at, name);
      let node = child;
      let real: string | undefined;
      if (node.kind === 'link' && settings.symlinks !== 'keep' && !isExcluded(path)) {
        const place = settings.symlinks === 'follow' ? await follow(path, node, trail, name) : undefined;
        if (settings.symlinks === 'skip')
          leftOut.push({ path, rule: 'symlinks', why: 'a link, and "symlinks" is "skip"' });
        if (!place) continue;
        ({ node, real } = place);
      }
      const untracked = outer || real !== undefined || node.untracked === true;
      const reason = whyLeftOut(path, node.kind === 'folder');
      if (reason) {
        await leaveOut(path, node, reason);
      } else if (node.kind === 'folder') {
        await visit(node, path, [...trail, real ?? childOf(here, name)], untracked);
      } else if (node.kind !== 'unusable') {
        const leadsOut =
          node.kind === 'link' && confinesLinks && (await resolveLink(root, path, settings.path)) === WAY_OUT;
        if (leadsOut) badLinks.set(path, `The link ${path} ${WAY_OUT}.`);
        found.push({ path, node, untracked });
      } else if (node.problem === 'encoding') {
        badNames.set(path, `The name of ${path} is not valid UTF-8.`);
      } else {
        scratch.context.warn(`${path} is a socket, a pipe or a device, and is not deployed.`);
      }
    }
    // A placeholder is there to have its folder made, whether or not it goes itself.
    const isWanted = children.size === 0 || [...PLACEHOLDERS].some((name) => children.has(name));
    if (isWanted && at !== '' && found.length === foundBefore) found.push({ path: at, node: folder, untracked: outer });
  };

  await visit(root, '', [''], false);
  refuse(badNames, 'Rename it, or leave it out with a pattern in "exclude".');
  refuse(
    badLinks,
    'Point it at something in the source (in a commit: committed or included), add it to "exclude", or change "symlinks".',
  );
  return { found, leftOut };
}
