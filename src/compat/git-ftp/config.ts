import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { collect } from '../../base/content.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError } from '../../base/errors.ts';
import { Git, GitMissing } from '../../base/git.ts';
import { decodeTextFile } from '../../base/text-file.ts';
import { readSettingsText } from '../../config/document.ts';
import { realPath } from '../../source/disk.ts';
import { locateRepository } from '../../source/git/locate.ts';
import { once } from '../../source/payload.ts';
import { TOOLS } from '../translation.ts';

const CONFIG_FILE = '.git-ftp-config';

/** git-ftp's part of what `git config -z --list` prints. */
function settingsIn(output: string): Map<string, string> {
  const entries = output.split('\0').map((entry) => /^([^\n]*)\n?(.*)$/s.exec(entry)?.slice(1) as [string, string]);
  return new Map(entries.filter(([name]) => /^(git-ftp\.|http\.proxy$)/.test(name)));
}

/** What git-ftp would find in a work tree: `.git-ftp-config`, then Git's own configuration. */
export class GitFtpConfig {
  private constructor(
    /** The top of the work tree. */
    readonly folder: string,
    readonly git: Git,
    private readonly layers: readonly ReadonlyMap<string, string>[],
    /** The text of one of git-ftp's files at the top of the work tree. */
    readonly file: (name: string) => Promise<string | undefined>,
  ) {}

  /** `undefined` outside a work tree, and without Git. With a branch, the files are as a checkout would leave them. */
  static async read(start: string, context: Context, branch?: string): Promise<GitFtpConfig | undefined> {
    const location = locateRepository(realPath(start), realPath(start), context);
    if (!location?.workTree) return undefined;
    const git = new Git(location.cwd, location.env, context.signal);
    const listFile = async (input: string) => {
      const { status, stdout, stderr } = await git.attempt(['config', '-z', '--file', '-', '--list'], { input });
      if (status === 0) return settingsIn(stdout.toString());
      const line = /line \d+/.exec(stderr)?.[0];
      throw new EnmusterError(
        'config',
        `${CONFIG_FILE}${line ? `, ${line}` : ''}: Git can't read this as configuration.`,
      );
    };
    const file = filesAt(git, location.workTree, branch);
    const text = await file(CONFIG_FILE);
    refuseCurlyQuotes(text ?? '');
    try {
      const layers = await Promise.all([
        text === undefined ? new Map() : listFile(text),
        git.read(['config', '-z', '--list']).then(settingsIn),
      ]);
      return new GitFtpConfig(location.workTree, git, layers, file);
    } catch (error) {
      if (error instanceof GitMissing) return undefined;
      throw error;
    }
  }

  /** git-ftp checks the branch out before it reads its files. */
  async onBranch(branch: string | undefined, context: Context): Promise<GitFtpConfig> {
    return (branch !== undefined && (await GitFtpConfig.read(this.folder, context, branch))) || this;
  }

  /** The file's unscoped value outranks even a scoped one in Git's configuration. An empty value counts as none. */
  get(scope: string | undefined, key: string): string | undefined {
    const names = [...(scope ? [`git-ftp.${scope}.${key}`] : []), `git-ftp.${key}`];
    return this.layers.flatMap((layer) => names.flatMap((name) => layer.get(name) ?? []))[0] || undefined;
  }

  /** The name of its log on the host. */
  logOf(scope: string | undefined): string {
    return (this.get(scope, 'deployedsha1file') ?? TOOLS['git-ftp'].record).replace(/^(\.?\/)+/, '');
  }

  isOn(scope: string | undefined, key: string): boolean {
    return /^(1|true|yes|on)$/i.test(this.get(scope, key) ?? '');
  }

  get httpProxy(): string | undefined {
    return this.layers[1]?.get('http.proxy') || undefined;
  }

  /** Every setting's name, after `git-ftp.`. */
  get keys(): string[] {
    const names = this.layers.flatMap((layer) => [...layer.keys()]);
    return [...new Set(names.flatMap((name) => /^git-ftp\.(.*)/.exec(name)?.[1] ?? []))];
  }

  get scopes(): string[] {
    return [...new Set(this.keys.flatMap((key) => /^(.+)\./.exec(key)?.[1] ?? []))];
  }

  get isInUse(): boolean {
    return (
      this.keys.length > 0 ||
      ['.git-ftp-ignore', '.git-ftp-include'].some((name) => existsSync(join(this.folder, name)))
    );
  }
}

function filesAt(git: Git, folder: string, branch: string | undefined): GitFtpConfig['file'] {
  const idOf = (name: string) => git.ask(['rev-parse', '--verify', '--quiet', '--end-of-options', name]);
  // A clone made by CI often has only the remote-tracking branch.
  const tip = once(async () => (await idOf(`${branch}^{commit}`)) ?? idOf(`origin/${branch}^{commit}`));
  return async (name) => {
    const commit = branch === undefined ? undefined : await tip();
    const [theirs, ours] = commit ? await Promise.all([idOf(`${commit}:${name}`), idOf(`HEAD:${name}`)]) : [];
    if (theirs === ours) return readSettingsText(join(folder, name), name);
    return theirs && decodeTextFile(await collect(git.stream(['cat-file', 'blob', theirs])), `${name} of ${branch}`);
  };
}

function refuseCurlyQuotes(text: string): void {
  const index = text.split('\n').findIndex((line) => /^\s*(\[\S+\s+|[\w-]+\s*=\s*)[\u201c\u201e\u2018]/.test(line));
  if (index === -1) return;
  throw new EnmusterError(
    'config',
    `${CONFIG_FILE}, line ${index + 1}: curly quotes would be taken as part of the value.`,
    {
      hint: 'Replace them with straight ones: ".',
    },
  );
}
