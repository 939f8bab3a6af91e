import { posix } from 'node:path';
import { childOf, isWithin, parentOf, staysInside } from '../../base/paths.ts';
import { once } from '../payload.ts';
import { isNeverDeployed } from '../rules.ts';
import { type FolderNode, nodeAt, type TreeNode } from '../tree.ts';

const MAX_HOPS = 40;

/** A commit's folder `prefix`, with each link to a file elsewhere in the commit replaced by that file. */
export function followingOuterLinks(root: FolderNode, prefix: string, commit: () => Promise<FolderNode>): FolderNode {
  const outerFile = async (start: string, link: TreeNode): Promise<TreeNode> => {
    let [path, node]: [string, TreeNode | undefined] = [start, link];
    for (let hops = 0; node?.kind === 'link' && hops < MAX_HOPS; hops++) {
      const target: string = await node.target();
      path = posix.join(parentOf(path), target);
      if (
        target.startsWith('/') ||
        !staysInside(path) ||
        isNeverDeployed(path) ||
        (hops === 0 && isWithin(path, prefix))
      )
        return link;
      node = await nodeAt(await commit(), path);
    }
    return node?.kind === 'file' ? node : link;
  };
  const wrap = (folder: FolderNode, at: string): FolderNode => ({
    kind: 'folder',
    untracked: folder.untracked,
    list: once(async () => {
      const children = new Map(await folder.list());
      for (const [name, node] of children) {
        if (node.kind === 'folder') children.set(name, wrap(node, childOf(at, name)));
        else if (node.kind === 'link') children.set(name, await outerFile(childOf(at, name), node));
      }
      return children;
    }),
  });
  return wrap(root, prefix);
}
