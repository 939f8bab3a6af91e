import { isWithin, nameOf } from '../base/paths.ts';
import type { Modifier, SourceSettings } from '../model/target.ts';
import { matcher, type PathTest, spellingFor } from './patterns.ts';

/** Git's folder, our own files, direnv's, git-ftp's and creep's. In any case, as a host may fold it. */
const NEVER_DEPLOYED =
  /(?:^|\/)(?:\.git|\.enmuster[^/]*|enmuster-[0-9a-f]{32}\.php|\.envrc|\.git-ftp(?:-ignore|-include|-config|\.log)|git-ftp\.lck|\.creep\.(?:env|def|rev))(?:\/|$)/i;

const VERSION_CONTROL = ['.gitignore', '.gitattributes', '.gitmodules', '.svn', '.hg'];
const EDITORS = ['?*~', '*.swp', '.*.sw[a-o]', '\\#*#', '.#*', '.~lock.*#', '~$*'];
const LEFT_OUT = [...VERSION_CONTROL, '.DS_Store', ...EDITORS];

/** Files that only keep an otherwise ignored folder in Git. */
export const PLACEHOLDERS = new Set(['.gitkeep', '.keep', '.gitignore']);

export function isNeverDeployed(path: string): boolean {
  return NEVER_DEPLOYED.test(path);
}

export function modifierFor({ modifiers }: SourceSettings, path: string): Modifier | undefined {
  return modifiers.find(({ pattern }) => spellingFor(pattern, nameOf(path)) !== undefined);
}

export interface Rules {
  /** For a path below the source. */
  readonly excludesSource: PathTest;
  /** For a path on the host, which `lowercase` may have changed. */
  readonly excludesSite: PathTest;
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
  const expressions = settings.excludeMatching ?? [];
  const compile = (ignoreCase: boolean): PathTest => {
    const tests = ignoreLists.map((lines) => matcher([...LEFT_OUT, ...lines, ...settings.exclude], { ignoreCase }));
    for (const folder of ownFolders) tests.push((path) => isWithin(path, folder));
    if (expressions.length > 0) {
      tests.push(
        (path, isFolder) => !isFolder && expressions.some((expression) => spellingFor(expression, path) !== undefined),
      );
    }
    return (path, isFolder) => isNeverDeployed(path) || tests.some((test) => test(path, isFolder));
  };
  const excludesSource = compile(false);
  const excludesLowered = settings.lowercase ? compile(true) : undefined;
  return {
    excludesSource,
    excludesSite: (path, isFolder) =>
      excludesSource(path, isFolder) ||
      excludesLowered?.(path, isFolder) ||
      (!isFolder && modifierFor(settings, path)?.filter === ''),
  };
}
