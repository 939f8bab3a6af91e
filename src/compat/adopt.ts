/** Says what a host holds, from another deployer's record. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { Git } from '../base/git.ts';
import { someOf } from '../base/words.ts';
import type { FormerDeployerScene, Job } from '../deploy/options.ts';
import { hasSameContent, type Manifest, type ManifestEntry } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { type Claims, checkClaims, claimsOfCommit, claimsOfListing, claimsToRead, type Listing } from './claims.ts';

export type Scene = FormerDeployerScene & { readonly snapshot?: Snapshot };

export interface Baseline {
  readonly commit?: string;
  readonly manifest: Manifest;
}

/** `undefined` if the source is no commit, or this repository lacks that one. */
async function knownCommit(commit: string | undefined, scene: Scene, job: Job) {
  if (commit === undefined || (scene.source && !(await scene.source.repository?.hasCommit(commit)))) return undefined;
  return claimsOfCommit(commit, job).catch((error) => {
    // The commit may be from before the source's folder existed, or name a submodule's commit that is gone.
    if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
    job.context.detail(error.message);
    return undefined;
  });
}

function lacking(what: string, commit: string): EnmusterError {
  return new EnmusterError('git', `${what} ${commit.slice(0, 7)}, which this repository lacks.`, {
    hint: 'Fetch that commit. Or push with --force, which replaces the files that differ and backs them up.',
  });
}

/** A shallow clone is expected to lack it. In any other, it is a colleague's work, which a push would undo. */
async function isBehind(commit: string, { source }: Scene, { context }: Job): Promise<boolean> {
  const repository = source?.repository;
  if (!repository || (await repository.hasCommit(commit))) return false;
  const git = new Git(repository.gitFolder, { ...context.env, GIT_DIR: repository.gitFolder }, context.signal);
  const answer = await git.ask(['rev-parse', '--is-shallow-repository']);
  return answer === undefined ? !existsSync(join(repository.gitFolder, 'shallow')) : answer !== 'true';
}

/** A file that is missing and has not changed was removed on purpose, or never sent. The tool would not send it either. */
async function adopt(
  claims: Claims,
  tool: string,
  { transport, snapshot }: Scene,
  { target, context }: Job,
): Promise<Manifest> {
  const { manifest, absent } = await checkClaims(claims, transport, snapshot, context);
  const left = [...absent].filter(([path, entry]) => hasSameContent(entry, snapshot?.entries.get(path)));
  // With none of its files there, the site was wiped, and the record is all that is left of it.
  if (left.length === 0 || manifest.size === 0) return manifest;
  const paths = left.map(([path]) => path).sort();
  for (const path of paths) context.detail(`Missing on the host: ${path}`);
  context.warn(
    `Missing on the host, and unchanged since ${tool}'s last deploy: ${someOf(paths)}. ` +
      `Each stays away until it changes. To keep one away for good, add it to "exclude". To send it: \`git enmuster push ${target.name} --all -- PATH\``,
  );
  return new Map<string, ManifestEntry>([...manifest, ...left]);
}

/** For a host with no state of ours. Without the commit, the source's files are compared with the host's. */
export async function adoptCommit(
  commit: string,
  tool: string,
  force: boolean | undefined,
  scene: Scene,
  job: Job,
): Promise<Baseline> {
  if (!force && (await isBehind(commit, scene, job))) throw lacking(`${tool} deployed`, commit);
  const known = await knownCommit(commit, scene, job);
  if (known) job.emit?.({ type: 'note', message: `Taking over from ${tool}, which deployed ${commit.slice(0, 7)}.` });
  else if (scene.source?.repository) {
    job.context.warn(
      `${tool} deployed ${commit.slice(0, 7)}, which can't be read here. Files are compared by content instead; ` +
        'those deleted since stay on the host until `git enmuster clean`.',
    );
  }
  // What comes from disk may differ from the commit's file of that name.
  const claims = new Map([
    ...(known?.claims ?? []),
    ...claimsToRead(
      scene.snapshot,
      (path, untracked) => !known || (untracked && (!known.claims.has(path) || isFromDisk(path, job))),
    ),
  ]);
  return { commit: known?.id ?? commit, manifest: await adopt(claims, tool, scene, job) };
}

function isFromDisk(path: string, { target }: Job): boolean {
  return target.source.fromDisk?.includes(path) === true;
}

export async function adoptListing(listing: Listing, tool: string, scene: Scene, job: Job): Promise<Baseline> {
  job.emit?.({ type: 'note', message: `Taking over from ${tool}.` });
  return { manifest: await adopt(await claimsOfListing(listing, scene.snapshot, job.target), tool, scene, job) };
}

/**
 * The tool has sent the difference between two commits over our deploy. Every other file is as our state says.
 * Without `from`, the files that differ from our state are read from the host.
 */
export async function followCommit(
  { tool, from, to, force }: { tool: string; from?: string; to: string; force?: boolean },
  scene: Scene & { readonly state: Baseline },
  job: Job,
): Promise<Baseline> {
  const { snapshot, transport, state } = scene;
  const [before, after] = [await knownCommit(from, scene, job), await knownCommit(to, scene, job)];
  if (!after && state.commit !== undefined && !force) throw lacking(`${tool} has since deployed`, to);
  const claims: Claims = claimsToRead(snapshot, (path, untracked) => !after || (untracked && !after.claims.has(path)));
  const files = [...state.manifest].filter(([, { kind }]) => kind === 'file');
  for (const [path] of files)
    if (!after || (!after.claims.has(path) && (!before || before.claims.has(path)))) claims.set(path, {});
  for (const [path, claim] of after?.claims ?? []) {
    const earlier = before ? before.claims.get(path)?.entry : state.manifest.get(path);
    if (isFromDisk(path, job)) claims.set(path, {});
    else if (!claim.entry || claim.entry.id !== earlier?.id) claims.set(path, before ? claim : {});
  }
  for (const [path, { entry }] of claims) if (!entry) claims.set(path, { recorded: state.manifest.get(path) });
  const untouched = [...state.manifest].filter(([path]) => !claims.has(path));
  const { manifest } = await checkClaims(claims, transport, snapshot, job.context);
  return { commit: after?.id ?? to, manifest: new Map([...untouched, ...manifest]) };
}
