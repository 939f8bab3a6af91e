import { existsSync, lstatSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../base/errors.ts';
import { ancestorsOf, staysInside } from '../../base/paths.ts';
import { isGitFolder } from '../../source/git/locate.ts';
import { unreadable } from '../../source/payload.ts';
import { isNeverDeployed } from '../../source/rules.ts';

/** HFS+ passes over these in a name. */
const INVISIBLE = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;
/** NTFS's short names for `.git` and for our own files. */
const SHORT_NAME = /^(git|enmust|envrc)~\d/i;
const UNFIT_FOR_WINDOWS = /[\\:*?"<>|\p{Cc}]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|com\d|lpt\d)(\.|\/|$)/iu;

/** Whether a path from the host means what it says on every file system. The check is the same on all, as a commit travels. */
export function isSafePath(path: string): boolean {
  if (!staysInside(path) || (process.platform === 'win32' && UNFIT_FOR_WINDOWS.test(path))) return false;
  return path.split(/[\\/]/).every((name) => {
    // NTFS drops a stream's name, and dots and spaces at the end.
    const seen = name
      .replace(INVISIBLE, '')
      .replace(/:.*/s, '')
      .replace(/[. ]+$/, '');
    return !isNeverDeployed(seen) && !SHORT_NAME.test(seen);
  });
}

/** What is at a path below a local folder. `blocked` if it is no plain file, or the way there is not through plain folders. */
export function lookAt(root: string, path: string): Stats | 'absent' | 'blocked' {
  try {
    for (const folder of ancestorsOf(path).map((ancestor) => join(root, ancestor))) {
      const stats = lstatSync(folder, { throwIfNoEntry: false });
      if (!stats) return 'absent';
      if (!stats.isDirectory() || existsSync(join(folder, '.git')) || isGitFolder(folder)) return 'blocked';
    }
    const stats = lstatSync(join(root, path), { throwIfNoEntry: false });
    return stats === undefined ? 'absent' : stats.isFile() ? stats : 'blocked';
  } catch (error) {
    if (codeOf(error) === 'ENAMETOOLONG') return 'blocked';
    throw unreadable(join(root, path), error);
  }
}
