/** FTP-Deploy-Action's `exclude`, which is multimatch with `dot` and `matchBase`, as gitignore patterns. */
import { cannotCarry } from '../translation.ts';

export const DEFAULT_EXCLUDES = ['**/.git*', '**/.git*/**', '**/node_modules/**'];

const MOST_CHOICES = 200;
const UNTRANSLATABLE = /[?*+!@]\(.*\)|\{[^{}]*\.\.[^{}]*\}/;

/** Spells out `{a,b}` and `@(a|b)`. */
function choicesOf(glob: string): string[] {
  const [, before, braces, group, after] = /^(.*?)(?:(?<!\\)\{([^{}]*,[^{}]*)\}|@\(([^()]*)\))(.*)$/s.exec(glob) ?? [];
  const choices = braces?.split(',') ?? group?.split('|');
  if (!choices) return [glob];
  const all: string[] = [];
  for (const choice of choices) if (all.length <= MOST_CHOICES) all.push(...choicesOf(`${before}${choice}${after}`));
  return [...new Set(all)];
}

/** A glob with no slash matches a name at any depth. Any other starts at the top. */
function anchored(glob: string): string {
  const tidy = glob.replace(/\/+/g, '/').replace(/(?<=^|\/)\*\*(\/\*\*)+(?=\/|$)/g, '**');
  if (tidy === '**') return '/**';
  return tidy.includes('/') && !tidy.startsWith('**/') ? `/${tidy}` : tidy;
}

/** Whether two patterns start with different plain names, and so never meet. */
function areApart(first: string, second: string): boolean {
  const [one, other] = [first, second].map((pattern) => /^\/([^*?[\\/]+)\//.exec(pattern)?.[1]);
  return one !== undefined && other !== undefined && one !== other;
}

export function translateExcludes(lines: readonly string[], where: string): { exclude: string[]; leftOver: string[] } {
  const leftOver: string[] = [];
  const rules = lines.flatMap((line) => {
    const [, negation, glob = ''] = /^(!?)(.*)$/s.exec(line) ?? [];
    if (glob === '' || glob.startsWith('#')) return [];
    const choices = choicesOf(glob);
    if (choices.length > MOST_CHOICES || choices.some((choice) => UNTRANSLATABLE.test(choice))) {
      throw cannotCarry(
        where,
        `the pattern "${line}" has no counterpart here.`,
        'Write it with *, ** and {a,b} alone.',
      );
    }
    const matching = choices.filter((choice) => !/^\.?\//.test(choice));
    if (matching.length < choices.length)
      leftOver.push(
        `"${line}" in "exclude" matches nothing, as in FTP-Deploy-Action. Take off the / or ./ at its start.`,
      );
    return matching.filter(Boolean).map((choice) => ({ negated: negation === '!', pattern: anchored(choice) }));
  });

  const exclude = rules.flatMap(({ negated, pattern }, index) => {
    // To multimatch, `a/**` is also the folder itself.
    const folder = /^(.+\/)\*\*$/.exec(pattern)?.[1];
    if (negated) return [...(folder ? [`!${folder}`] : []), `!${pattern}`];
    // Git never looks into an excluded folder, so the folders stay open where a later pattern brings a file back.
    const isPierced = rules.slice(index).some((later) => later.negated && !areApart(pattern, later.pattern));
    return isPierced && pattern.endsWith('/**') ? [pattern, `!${pattern}/`] : pattern;
  });
  return { exclude, leftOver };
}
