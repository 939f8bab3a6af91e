/** Says what a host holds, from the records of git-ftp or creep. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { readIfPresent } from '../base/files.ts';
import type { FormerDeployerScene, Job } from '../deploy/options.ts';
import type { Manifest } from '../model/manifest.ts';
import type { Snapshot } from '../model/snapshot.ts';
import { type Claims, checkClaims, claimsOfCommit, claimsToRead } from './claims.ts';
import { claimsOfDigests, parseRevision } from './creep/record.ts';
import { CREEP_FILE, type CreepRecord, DEFAULT_RECORD, readCreep } from './creep/translate.ts';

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

/** For a host with no state of ours. Without the commit, the source's files are compared with the host's. */
export async function adoptCommit(commit: string, tool: string, scene: Scene, job: Job): Promise<Baseline> {
  const { snapshot, transport } = scene;
  const known = await knownCommit(commit, scene, job);
  if (known) job.emit?.({ type: 'note', message: `Taking over from ${tool}, which deployed ${commit.slice(0, 7)}.` });
  else if (scene.source?.repository) {
    job.context.warn(
      `${tool} deployed ${commit.slice(0, 7)}, which can't be read here. Files are compared by content instead; ` +
        'those deleted since stay on the host until `git enmuster clean`.',
    );
  }
  const claims = new Map([...claimsToRead(snapshot, (_, untracked) => untracked || !known), ...(known?.claims ?? [])]);
  return { commit: known?.id ?? commit, manifest: await checkClaims(claims, transport, snapshot, job.context) };
}

/**
 * git-ftp has sent the difference between two commits over our deploy. Every other file is as our state says.
 * Without `from`, the files that differ from our state are read from the host.
 */
export async function followCommit(
  { from, to, force }: { from?: string; to: string; force?: boolean },
  scene: Scene & { readonly state: Baseline },
  job: Job,
): Promise<Baseline> {
  const { snapshot, transport, state } = scene;
  const [before, after] = [await knownCommit(from, scene, job), await knownCommit(to, scene, job)];
  if (!after && state.commit !== undefined && !force) {
    throw new EnmusterError('git', `git-ftp has since deployed ${to.slice(0, 7)}, which this repository lacks.`, {
      hint: 'Fetch that commit. Or push with --force, which replaces the files that differ and backs them up.',
    });
  }
  const claims: Claims = claimsToRead(snapshot, (path, untracked) => !after || (untracked && !after.claims.has(path)));
  const files = [...state.manifest].filter(([, { kind }]) => kind === 'file');
  for (const [path] of files)
    if (!after || (!after.claims.has(path) && (!before || before.claims.has(path)))) claims.set(path, {});
  for (const [path, claim] of after?.claims ?? []) {
    const earlier = before ? before.claims.get(path)?.entry : state.manifest.get(path);
    if (!claim.entry || claim.entry.id !== earlier?.id) claims.set(path, before ? claim : {});
  }
  for (const [path, { entry }] of claims) if (!entry) claims.set(path, { recorded: state.manifest.get(path) });
  const untouched = [...state.manifest].filter(([path]) => !claims.has(path));
  const manifest = new Map([...untouched, ...(await checkClaims(claims, transport, snapshot, job.context))]);
  return { commit: after?.id ?? to, manifest };
}

/** After `import`, the `.creep.env` that is still there tells where the record is. */
export async function creepRecordOf({ target, context }: Job): Promise<CreepRecord> {
  const file = join(target.baseFolder, CREEP_FILE);
  const setup = existsSync(file) ? await readCreep(file, context.cwd) : undefined;
  return setup?.records.get(target.name) ?? { file: DEFAULT_RECORD, local: target.state === 'local' };
}

export async function adoptCreep(
  record: CreepRecord,
  onHost: string | undefined,
  scene: Scene,
  job: Job,
): Promise<Baseline | undefined> {
  const { target, context } = job;
  const text = record.local ? (await readIfPresent(resolve(target.baseFolder, record.file)))?.toString() : onHost;
  const revision = text === undefined ? undefined : parseRevision(text, record.file, target.name, !record.local);
  if (revision === undefined) return undefined;
  if (typeof revision === 'string') return adoptCommit(revision, 'creep', scene, job);
  job.emit?.({ type: 'note', message: 'Taking over from creep.' });
  const claims = await claimsOfDigests(revision, scene.snapshot, target);
  return { manifest: await checkClaims(claims, scene.transport, scene.snapshot, context) };
}
