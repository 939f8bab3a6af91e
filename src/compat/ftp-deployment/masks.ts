/** ftp-deployment's `ignore` and `include` masks as gitignore patterns. */
import { matcher } from '../../source/patterns.ts';
import { anyCase, cannotCarry } from '../translation.ts';

/** It adds these after the user's own. */
const ALWAYS_IGNORED = ['*.bak', '.svn', '.git*', 'Thumbs.db', '.DS_Store', '.idea'];

interface Mask {
  readonly negated: boolean;
  /** Starts with `/` if the mask had a slash anywhere. */
  readonly pattern: string;
}

function maskOf(written: string): Mask {
  const [, negation, glob = ''] = /^(!?)(.*)$/s.exec(written.replaceAll('\\', '/').replace(/\*+/g, '*')) ?? [];
  const pattern = glob.includes('/') ? `/${glob.replace(/^\/+/, '')}` : glob.replace(/^[#!]/, '\\$&');
  return { negated: negation === '!', pattern };
}

const isAnchored = ({ pattern }: Mask) => pattern.startsWith('/');

/**
 * A mask with a slash matches all below it, which shows once a later one brings a folder back. A negated one also
 * opens the folders on its way. `flipped` is for the allow-list, where a match means the opposite.
 */
function patternsOf(masks: readonly Mask[], flipped: boolean): string[] {
  return masks.flatMap((mask, index) => {
    const { negated, pattern } = mask;
    const sign = negated === flipped ? '' : '!';
    if (!isAnchored(mask)) return anyCase(sign + pattern);
    const names = pattern.split('/').filter(Boolean);
    const mayMeet = (other: Mask) => {
      const top = other.pattern.split('/')[1] ?? '';
      return !isAnchored(other) || /[*?[]/.test(top + names[0]) || top.toLowerCase() === names[0]?.toLowerCase();
    };
    const others = negated ? masks.slice(0, index) : masks.slice(index + 1);
    const isContested = flipped || others.some((other) => other.negated !== negated && mayMeet(other));
    const way = negated ? names.slice(0, -1).map((_, depth) => `/${names.slice(0, depth + 1).join('/')}/`) : [];
    const below = isContested || negated ? [`/${names.join('/')}/**`] : [];
    return [...way, pattern, ...below].map((each) => anyCase(sign + each));
  });
}

export function translateMasks(ignore: readonly string[], include: readonly string[], where: string): string[] {
  const [ignored, allowed] = [[...ignore, ...ALWAYS_IGNORED].map(maskOf), include.map(maskOf)];
  const ignoring = patternsOf(ignored, false);
  if (allowed.length === 0) return ignoring;

  const isSimple = allowed.every((mask) => isAnchored(mask) && !mask.negated);
  const allowing = isSimple
    ? ['/*', ...allowed.map(({ pattern }) => anyCase(`!${pattern}`))]
    : ['*', ...patternsOf(allowed, true)];
  // A file must pass both lists, and in one list of ours a negation could reach outside the other.
  const isAllowed = matcher(isSimple ? allowed.map(({ pattern }) => pattern) : [], { ignoreCase: true });
  const stray = ignored.find(
    (mask) => mask.negated && !(isAnchored(mask) && isAllowed(mask.pattern.split('/')[1] ?? '', true)),
  );
  if (!stray) return [...allowing, ...ignoring];
  throw cannotCarry(
    where,
    `"include" can't be combined with "!${stray.pattern}" of "ignore" in one list.`,
    'Take that mask out, import, and then add it to "exclude" with its whole path.',
  );
}
