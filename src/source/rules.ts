import { ancestorsOf, isWithin, nameOf, parentOf } from '../base/paths.ts';
import type { LeftOut } from '../model/snapshot.ts';
import type { Modifier, SourceSettings } from '../model/target.ts';
import { type Group, groupsLeavingOut, isNeverDeployed } from './built-in-rules.ts';
import { lastMatch, matcher, type PathTest, spellingFor } from './patterns.ts';

export { isNeverDeployed };

/** Files that only keep an otherwise ignored folder in Git. */
export const PLACEHOLDERS = new Set(['.gitkeep', '.keep', '.gitignore']);

export function modifierFor({ modifiers }: SourceSettings, path: string): Modifier | undefined {
  return modifiers.find(({ pattern }) => spellingFor(pattern, nameOf(path)) !== undefined);
}

export type Reason = Omit<LeftOut, 'path'>;

export interface Rules {
  /** For a path below the source, by its name alone. */
  whyLeftOut(path: string, isFolder?: boolean): Reason | undefined;
  readonly excludesSource: PathTest;
  /** For a path on the host, which `lowercase` may have changed. */
  readonly excludesSite: PathTest;
  /** A `!` pattern brings this file back. */
  isNegated(path: string): boolean;
  /** It does so by name, and not as one of `!*` or `!*.json`, so the user has seen it. */
  isAskedFor(path: string): boolean;
}

const NEVER: Reason = { rule: 'never', why: 'never deployed' };
const SWEEPING = /(^|\/)\.?\*+(\.(json|ini|ya?ml|xml|php|conf|\*))?$/;

export function reasonOf({ kind, what }: Group): Reason {
  return { rule: kind as Reason['rule'], why: what };
}

function groupNaming(path: string, isFolder: boolean): Group | undefined {
  return groupsLeavingOut(path, isFolder).find(({ holds }) => !holds);
}

/** The user's patterns, and below them the names that are left out unless negated. */
function compileList(lines: readonly string[], ignoreCase: boolean) {
  const rules = lines.map((line) => ({ pattern: line.normalize(), value: line }));
  const find = lastMatch(rules, { ignoreCase });
  const negations = lines.flatMap((line) => (line.startsWith('!') ? line.slice(1) : []));
  // Git can't bring a file back from an ignored folder, but `!.vscode/extensions.json` is plain enough.
  const foldersIn = (pattern: string) => ancestorsOf(pattern.replace(/\/$/, ''));
  const reaching = negations.filter((pattern) => foldersIn(pattern).some((folder) => groupNaming(folder, true)));
  const isReached = matcher(reaching, { ignoreCase });
  const isOnTheWay = matcher(
    reaching.flatMap(foldersIn).filter((folder) => groupNaming(folder, true)),
    { ignoreCase },
  );
  const isNamed = matcher([...negations.filter((pattern) => !SWEEPING.test(pattern)), '!*/']);

  const folders = new Map<string, Group | undefined>([
    ['', undefined],
    ['/', undefined],
  ]);
  const groupOf = (path: string, isFolder: boolean): Group | undefined => {
    const own = groupNaming(path, isFolder);
    if (own && find(path.normalize(), isFolder) !== false) return own;
    const parent = parentOf(path);
    if (!folders.has(parent)) folders.set(parent, groupOf(parent, true));
    return folders.get(parent) && !isReached(path, isFolder) ? folders.get(parent) : undefined;
  };
  return {
    isNegated: (path: string) => find(path.normalize()) === false,
    isAskedFor: (path: string) => isNamed(path),
    whyLeftOut(path: string, isFolder = false): Reason | undefined {
      const line = lines.length > 0 && find(path.normalize(), isFolder);
      if (line) return { rule: 'exclude', why: `matches "${asWritten(line)}"` };
      const group = groupOf(path, isFolder);
      return group && !(isFolder && isOnTheWay(path, true)) ? reasonOf(group) : undefined;
    },
  };
}

/**
 * `ignoreLists` holds the lines of each copy of the ignore files that counts: any one of them can exclude a path.
 * `ownFolders` are those of our caches and keys that lie in the source.
 */
export function compileRules(
  settings: SourceSettings,
  ignoreLists: readonly (readonly string[])[],
  ownFolders: readonly string[] = [],
): Rules {
  const compile = (ignoreCase: boolean) =>
    ignoreLists.map((lines) => compileList([...lines, ...settings.exclude], ignoreCase));
  const lists = compile(false);
  const lowered = settings.lowercase ? compile(true) : [];
  const whyLeftOut: Rules['whyLeftOut'] = (path, isFolder) => {
    if (isNeverDeployed(path) || ownFolders.some((folder) => isWithin(path, folder))) return NEVER;
    if (!isFolder && settings.excludeMatching?.some((expression) => spellingFor(expression, path) !== undefined))
      return { rule: 'exclude', why: "the config, a key that it names, or a match of another deployer's rule" };
    for (const list of lists) {
      const reason = list.whyLeftOut(path, isFolder);
      if (reason) return reason;
    }
    return undefined;
  };
  const excludesSource: PathTest = (path, isFolder) => whyLeftOut(path, isFolder) !== undefined;
  return {
    whyLeftOut,
    excludesSource,
    excludesSite: (path, isFolder) =>
      excludesSource(path, isFolder) ||
      lowered.some((list) => list.whyLeftOut(path, isFolder)) ||
      (!isFolder && modifierFor(settings, path)?.filter === ''),
    isNegated: (path) => lists.every((list) => list.isNegated(path)),
    isAskedFor: (path) => lists.some((list) => list.isAskedFor(path)),
  };
}

/** The config spells a pattern with `(?i)` out, as `[aA]` for each letter. */
function asWritten(pattern: string): string {
  const plain = pattern.replace(/\[(\p{Ll})(\p{Lu})\]/gu, (set, lower: string, upper: string) =>
    lower.toUpperCase() === upper ? lower : set,
  );
  return plain === pattern || /\p{L}/u.test(pattern.replace(/\[.*?\]/g, '')) ? pattern : `(?i)${plain}`;
}
