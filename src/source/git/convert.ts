import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { asEnmusterError, EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { Git } from '../../base/git.ts';
import { shellQuote } from '../../base/shell-quote.ts';
import { headOf, refuseEncrypted } from '../contents.ts';
import { toCrlf } from '../line-ends.ts';
import { type Blob, derive, type Payload } from '../payload.ts';
import type { Scratch } from '../scratch.ts';
import type { Attributes } from './attributes.ts';
import { resolveLfs } from './lfs.ts';
import type { GitStore } from './store.ts';

/** Gives a committed file the bytes that a checkout on Linux would give it. */
export class Converter {
  private readonly undefinedFilters = new Set<string>();

  constructor(
    private readonly store: GitStore,
    private readonly scratch: Scratch,
  ) {}

  async convert(blob: Blob, path: string, attributes: Attributes): Promise<Payload> {
    const { store, scratch } = this;
    const { filter, ident, eol, text = attributes.crlf } = attributes;
    if (filter === 'lfs')
      return { ...derive(blob, 'lfs', () => resolveLfs(blob, path, store, scratch)), isRemote: true };
    const driver = typeof filter === 'string' ? await this.driver(filter, blob, path) : [];
    if (driver.length > 0 || ident === true || typeof attributes['working-tree-encoding'] === 'string') {
      return derive(blob, ['checkout', path, attributes, driver], () => this.checkOut(blob, path, attributes, driver));
    }
    if (eol !== 'crlf' || text === false) return blob;
    return derive(blob, ['crlf', text === 'auto'], () => toCrlf(blob, text === 'auto', scratch));
  }

  /** The settings that give a filter's commands. */
  private async driver(filter: string, blob: Blob, path: string): Promise<[key: string, command: string][]> {
    const setting = (name: string) => this.store.setting(`filter.${filter}.${name}`);
    const commands: [string, string][] = [];
    for (const name of ['smudge', 'process']) {
      const command = await setting(name);
      if (command) commands.push([`filter.${filter}.${name}`, command]);
    }
    if (commands.length > 0) return commands;
    refuseEncrypted(await headOf(blob), path);
    if ((await setting('clean')) || this.undefinedFilters.has(filter)) return commands;
    if (!this.store.git) throw needsGit(path, `the filter "${filter}"`);
    this.undefinedFilters.add(filter);
    this.scratch.context.warn(
      `.gitattributes gives ${path} the filter "${filter}", which this clone does not define. Such files go as they are stored in Git.`,
    );
    return commands;
  }

  /** Git takes attributes from the work tree, so it is shown one that holds nothing but the commit's. */
  private async checkOut(blob: Blob, path: string, attributes: Attributes, driver: [string, string][]): Promise<Blob> {
    const { store, scratch } = this;
    if (!store.git) throw needsGit(path, 'a filter, "ident" or "working-tree-encoding"');
    const folder = await scratch.newFolder();
    const words = Object.entries(attributes).map(([name, value]) =>
      typeof value === 'string' ? `${name}=${value}` : `${value ? '' : '-'}${name}`,
    );
    await writeFile(join(folder, '.gitattributes'), `* ${words.join(' ')}\n`);
    const home = shellQuote(store.git.cwd);
    const settings = [
      'core.autocrlf=false',
      'core.eol=lf',
      `core.attributesFile=${join(folder, 'none')}`,
      // A filter expects to start in the real work tree, and Git would pass over its failure.
      ...driver.map(([key, command]) => `${key}=cd ${home} || exit; GIT_WORK_TREE=${home}; ${command}`),
      ...(driver.length > 0 ? [`filter.${attributes.filter}.required=true`] : []),
    ];
    const env = { GIT_DIR: store.gitFolder, GIT_WORK_TREE: folder, GIT_ATTR_NOSYSTEM: '1' };
    const git = new Git(folder, { ...store.git.env, ...env }, scratch.signal);
    let output: Blob;
    try {
      const args = [...settings.flatMap((setting) => ['-c', setting]), 'cat-file', '--filters', `--path=${path}`];
      output = await scratch.store(git.stream([...args, blob.id]));
    } catch (error) {
      throwIfAborted(scratch.signal);
      const failure = asEnmusterError(error);
      throw new EnmusterError('git', `Git could not apply .gitattributes to ${path}.`, {
        path,
        reply: failure.details.reply ?? failure.message,
        hint: 'Mend the filter, or add the file to "exclude".',
      });
    }
    // A filter that lacks its key may hand on what it was given.
    if (driver.length > 0 && blob.size === output.size) refuseEncrypted(await headOf(output), path);
    return output;
  }
}

function needsGit(path: string, what: string): EnmusterError {
  return new EnmusterError('git', `.gitattributes gives ${path} ${what}, which needs the git program.`, {
    path,
    hint: 'Install Git.',
  });
}
