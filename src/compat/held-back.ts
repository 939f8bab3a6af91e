/** Finds the files that a first push would publish, and that the site's former deployer did not send. */
import { statSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { Git } from '../base/git.ts';
import { ancestorsOf, foldersOf, staysInside } from '../base/paths.ts';
import { readSetting } from '../config/resolve.ts';
import type { HeldBack, Job } from '../deploy/options.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { matcher } from '../source/patterns.ts';
import { modifierFor } from '../source/rules.ts';
import type { Transport } from '../transport/transport.ts';
import type { Listing } from './claims.ts';
import { counterparts, type Past } from './past.ts';
import { ACTION_RECORD, configFrom, TOOLS, type Tool, type Translation } from './translation.ts';

/** Site paths, by their paths below the source. */
type Files = ReadonlyMap<string, string>;

const between = (from: string, to: string) => relative(from, to).replaceAll(sep, '/');

/** Those outside the tool's source, or under its rules. Where several of its targets may be ours, any one counts. */
function leftOutBy(setup: Translation, files: Files, job: Job): string[] {
  const { source } = job.target;
  const config = configFrom(setup, `${TOOLS[setup.tool].title}'s settings`);
  const names = counterparts(setup, job);
  const tests = (names.length > 0 ? names : ['*']).map((name) => {
    const read = <K extends 'source' | 'exclude' | 'modifiers'>(key: K) =>
      readSetting(config, { name, own: config.targets.get(name) ?? {} }, key, job.context);
    const [theirs, isExcluded, rules] = [
      read('source').path,
      matcher(read('exclude')),
      { ...source, modifiers: read('modifiers') },
    ];
    const areNested =
      theirs === source.path || [between(theirs, source.path), between(source.path, theirs)].some(staysInside);
    return (path: string) => {
      const there = areNested ? between(theirs, resolve(source.path, path)) : path;
      const filter = modifierFor(rules, there)?.filter;
      // Only running a filter would tell its verdict, and ours has passed the file if it is the same.
      const isFiltered = filter !== undefined && filter !== modifierFor(source, path)?.filter;
      return !staysInside(there) || isExcluded(there) || isFiltered;
    };
  });
  return [...files.keys()].filter((path) => tests.some((test) => test(path)));
}

/** A workflow deploys a fresh checkout. What Git ignores here was in it only if the workflow built it. */
async function strangeToCheckout(listing: Listing, files: Files, git: Git): Promise<string[]> {
  const answer = await git.ask(['ls-files', '-z', '--others', '--ignored', '--exclude-standard', '--directory']);
  const listed = new Set([...listing.digests.keys(), ...foldersOf(listing.digests.keys())]);
  const unbuilt = new Set(
    (answer ?? '')
      .split('\0')
      .map((path) => path.replace(/\/$/, ''))
      .filter((path) => !listed.has(path)),
  );
  return [...files.keys()].filter((path) => [...ancestorsOf(path), path].some((each) => unbuilt.has(each)));
}

/** With the rules gone, the record tells: a file that it lacks was passed over, if it was here then or is on the host. */
async function passedOver({ digests, time }: Listing, files: Files, git: Git, transport: Transport): Promise<string[]> {
  const unlisted = [...files].filter(([path]) => !digests.has(path));
  if (unlisted.length === 0) return [];
  const before =
    time && (await git.ask(['rev-list', '-1', '--first-parent', `--before=${Math.floor(time / 1000) - 1}`, 'HEAD']));
  const committed = new Set(before ? (await git.ask(['ls-tree', '-rz', '--name-only', before]))?.split('\0') : []);
  const isOlder = (path: string) => {
    const stat = statSync(join(git.cwd, path), { throwIfNoEntry: false });
    // Unpacking a package may set an old time of change, but not of birth.
    return time !== undefined && stat !== undefined && (stat.birthtimeMs || stat.ctimeMs) < time;
  };
  const onHost = await transport.stat(unlisted.map(([, path]) => path));
  return unlisted.map(([path]) => path).filter((path, index) => onHost[index] || committed.has(path) || isOlder(path));
}

/** The same for a record of a commit: files that it had and the host lacks. Those that have not changed stay away anyway. */
async function neverArrived(
  commits: readonly string[],
  files: Files,
  git: Git,
  transport: Transport,
): Promise<string[]> {
  const answer = await git.ask([
    'diff',
    '-z',
    '--name-only',
    '--relative',
    '--no-renames',
    '--diff-filter=M',
    ...commits,
  ]);
  const changed = (answer ?? '').split('\0').filter((path) => files.has(path));
  const onHost = await transport.stat(changed.map((path) => files.get(path) as string));
  return changed.filter((_, index) => !onHost[index]);
}

/** `inUse` is the tool whose own rules the target has. */
export async function findHeldBack(
  { setups, record }: Past,
  inUse: Tool | undefined,
  snapshot: Snapshot,
  transport: Transport,
  job: Job,
): Promise<HeldBack | undefined> {
  // With no record to say which tool it was, any that is set up may have been.
  for (const tool of record ? [record.tool] : inUse ? [] : setups.keys()) {
    const held = tool === inUse ? undefined : await heldBackBy(tool, { setups, record }, snapshot, transport, job);
    if (held) return held;
  }
  return undefined;
}

async function heldBackBy(
  tool: Tool,
  { setups, record }: Past,
  snapshot: Snapshot,
  transport: Transport,
  job: Job,
): Promise<HeldBack | undefined> {
  const { target, context } = job;
  const { title } = TOOLS[tool];
  const entries = [...snapshot.entries].filter(([, { kind }]) => kind !== 'folder');
  const files: Files = new Map(entries.map(([path, { sourcePath = path }]) => [sourcePath, path]));
  const listing = typeof record?.content === 'object' ? record.content : undefined;
  const git = new Git(target.source.path, context.env, context.signal);
  const isFolder = statSync(target.source.path, { throwIfNoEntry: false })?.isDirectory();
  const setup = setups.get(tool);

  let held: string[] = [];
  if (setup instanceof EnmusterError)
    context.warn(`Can't tell from ${title}'s settings what it held back. ${setup.message}`);
  if (setup && !(setup instanceof EnmusterError)) {
    held = leftOutBy(setup, files, job);
    if (tool === 'ftp-deploy-action' && listing && isFolder)
      held.push(...(await strangeToCheckout(listing, files, git)));
  } else if (listing && isFolder) held = await passedOver(listing, files, git, transport);
  else if (typeof record?.content === 'string' && snapshot.commit && isFolder)
    held = await neverArrived([record.content, snapshot.commit.id], files, git, transport);
  // creep lists what it filters out. What any other tool lists is public already.
  const paths = [...new Set(held)].filter((path) => tool === 'creep' || !listing?.digests.has(path)).sort();
  if (paths.length === 0) return undefined;

  const tops = new Set([...files.values()].map((path) => path.split('/', 1)[0] as string));
  const isOverSite = record !== undefined || (await transport.stat([...tops])).some(Boolean);
  const byImport = target.configFile
    ? `To carry all its rules over, move ${relative(context.cwd, target.configFile)} away and run \`git enmuster import ${tool}\`.`
    : `To carry all its rules over, run \`git enmuster import ${tool}\`.`;
  const isReadable =
    setup && !(setup instanceof EnmusterError) && setup.targets.size > 0 && !context.env[ACTION_RECORD];
  return {
    by: title,
    paths,
    isOverSite,
    cure: `List them in .enmusterignore or "exclude".${isReadable ? ` ${byImport}` : ''}`,
  };
}
