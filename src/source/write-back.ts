import { ancestorsOf, foldersOf } from '../base/paths.ts';
import type { SourceSettings } from '../model/target.ts';
import { includeMatcher } from './include.ts';
import type { Item } from './modifiers/item.ts';
import { modifierFor } from './rules.ts';

/** See `Source.writeBackPaths`. */
export function writeBackPaths(items: readonly Item[], settings: SourceSettings, isCommit: boolean) {
  const bySitePath = new Map(items.map((item) => [item.path, item]));
  const isIncluded = isCommit ? includeMatcher(settings) : () => false;
  const isAltered = (path: string): boolean => {
    const modifier = modifierFor(settings, path);
    return modifier?.modify !== undefined || modifier?.rename !== undefined;
  };
  const spellings = new Map<string, string>();
  for (const folder of settings.lowercase ? foldersOf(items.map(({ sourcePath }) => sourcePath)) : [])
    spellings.set(folder.toLowerCase(), folder);
  /** A new file joins the folder that `lowercase` made its own from. */
  const inSourceFolder = (path: string): string => {
    const folder = ancestorsOf(path).findLast((ancestor) => spellings.has(ancestor));
    return folder === undefined ? path : spellings.get(folder) + path.slice(folder.length);
  };
  return (path: string): string | undefined => {
    const item = bySitePath.get(path);
    if (item)
      return item.kind === 'file' && !item.untracked && !isAltered(item.sourcePath) ? item.sourcePath : undefined;
    const isBehindLink = ancestorsOf(path).some((folder) => bySitePath.get(folder)?.kind === 'link');
    const wouldMove = settings.lowercase && path !== path.toLowerCase();
    const sourcePath = inSourceFolder(path);
    return isBehindLink || wouldMove || isIncluded(sourcePath) || isAltered(sourcePath) ? undefined : sourcePath;
  };
}
