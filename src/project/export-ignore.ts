import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Context } from '../base/context.ts';
import { throwIfAborted } from '../base/errors.ts';
import { Git } from '../base/git.ts';
import { ancestorsOf, isWithin, nameOf, parentOf } from '../base/paths.ts';
import type { Target } from '../model/target.ts';
import { attributeLines } from '../source/git/attributes.ts';
import { openSource } from '../source/open.ts';
import { matcher } from '../source/patterns.ts';

/** The `export-ignore` lines of `.gitattributes` that match something that would be deployed, as `exclude` patterns. */
export async function exportIgnored(target: Target, context: Context): Promise<string[]> {
  const git = new Git(target.source.path, context.env, context.signal);
  const [top, prefix = ''] =
    (await git.ask(['rev-parse', '--show-toplevel', '--show-prefix']))?.split(/\/?\n|\/$/) ?? [];
  if (!top) return [];
  const tracked = (await git.ask(['ls-files', '-z']))?.split('\0') ?? [];
  const below = tracked.filter((path) => nameOf(path) === '.gitattributes' && path.includes('/')).map(parentOf);
  const folders = ['', ...ancestorsOf(prefix), prefix, ...below.map((path) => (prefix ? `${prefix}/${path}` : path))];
  const patterns: string[] = [];
  for (const folder of [...new Set(folders)].sort((a, b) => a.length - b.length)) {
    const text = await readFile(join(top, folder, '.gitattributes'), 'utf8').catch(() => '');
    for (const { pattern, assignments } of attributeLines(text)) {
      const said = assignments.find(([name]) => name === 'export-ignore');
      const moved = said && !pattern.startsWith('[attr]') ? fromSource(pattern, folder, prefix) : undefined;
      if (moved) patterns.push(said?.[1] === true ? moved : `!${moved}`);
    }
  }
  if (patterns.length === 0) return [];
  const deployed = await withoutExcluded(tracked, target, context);
  const useful = patterns.filter((pattern) => {
    const matches = matcher([pattern.replace(/^!/, '')]);
    return deployed.some((path) => matches(path));
  });
  return useful.some((pattern) => !pattern.startsWith('!')) ? useful : [];
}

/** A pattern of the file in `folder`, as seen from the source. Both are paths from the top of the repository. */
function fromSource(pattern: string, folder: string, source: string): string | undefined {
  const isAnchored = /\/./.test(pattern) && !pattern.startsWith('**/');
  if (!isAnchored && isWithin(source, folder)) return pattern;
  const literal = (path: string) => (path === '' ? '' : `/${path.replace(/[*?[]/g, '[$&]')}`);
  const whole = `${literal(folder)}/${isAnchored ? '' : '**/'}${pattern.replace(/^(\*\*)?\//, '')}`;
  const start = literal(source);
  return whole.startsWith(`${start}/`) ? whole.slice(start.length) : undefined;
}

/** A source that can't be opened is for the push to explain. */
async function withoutExcluded(paths: readonly string[], target: Target, context: Context): Promise<string[]> {
  const settings = { ...target.source, include: [], modifiers: [] };
  const source = await openSource(settings, { readOnly: true }, { ...context, warn() {} }).catch(() =>
    throwIfAborted(context.signal),
  );
  const isExcluded = await source?.exclusions().finally(() => source.close());
  return paths.filter((path) => path !== '' && !isExcluded?.(path));
}
