/**
 * The short way to "nothing to do". A push that leaves a site exact notes here which source, settings and head that
 * was. While all three are the same, the next push needs no manifest, and no listing of a commit.
 */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../../base/files.ts';
import type { SiteState } from '../../model/history.ts';
import type { LeftOut, Snapshot } from '../../model/snapshot.ts';
import type { Target } from '../../model/target.ts';
import { diff } from '../../plan/diff.ts';
import { wasInterrupted } from '../../plan/history.ts';
import { lingersUntil, withoutLingering } from '../../plan/linger.ts';
import { statAll } from '../../remote/batches.ts';
import { sha256 } from '../../remote/envelope.ts';
import type { PushOptions } from '../options.ts';
import { keptPaths, lingerRule, privatePaths } from '../planning/path-rules.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import { deployedButLeftOut } from '../planning/privacy.ts';
import { revisionSource } from '../planning/revision.ts';
import { owedSteps } from '../steps/owed.ts';
import type { SourceSession } from '../transaction/session.ts';

interface Note {
  readonly inputs: string;
  readonly host: string;
  readonly files: number;
  /** The source's `keep` paths, which are sent again if the host lacks them. */
  readonly kept: readonly string[];
  readonly leftOut: readonly LeftOut[];
}

/** A plan with nothing to do. Its snapshot lists no file. */
export interface SettledPlan extends PushPlan {
  readonly files: number;
}

export class Settled {
  private note?: Note;

  constructor(
    private readonly target: Target,
    private readonly options: PushOptions,
  ) {}

  /** Whether the site was left exact for a source with this fingerprint, and these settings. */
  async knows(fingerprint: string, cacheFolder: string): Promise<boolean> {
    const { all, checksum, paths, agreed } = this.options;
    if (all || checksum || paths?.length || agreed) return false;
    const [checksumLine, json = ''] = (await readFile(this.fileIn(cacheFolder), 'utf8').catch(() => '')).split('\n');
    const note = checksumLine === sha256(json) ? (JSON.parse(json) as Note) : undefined;
    this.note = note?.inputs === this.inputsOf(fingerprint) ? note : undefined;
    return this.note !== undefined;
  }

  /** Undefined unless the host is still as it was left, and nothing has come due. */
  async plan(session: SourceSession, state: SiteState | undefined): Promise<SettledPlan | undefined> {
    const { note } = this;
    if (!note || !state || note.host !== hostOf(session) || !isAtRest(session, state)) return undefined;
    const { files, kept, leftOut } = note;
    if ((await statAll(session.transport, kept)).size < kept.length) return undefined;
    const { commit } = session.source;
    const snapshot = { commit, leftOut, entries: new Map(), isExcluded: () => false, secretAt: async () => undefined };
    return { state, snapshot, files, changes: [], untracked: [], partial: false, hasWork: false };
  }

  /** Call when a push has ended well. */
  async remember(session: SourceSession, snapshot: Snapshot): Promise<void> {
    const { source, site, target, dryRun } = session;
    const state = site.inForce?.state;
    if (dryRun || !source.fingerprint || !state || !isAtRest(session, state) || !holds(session, state, snapshot))
      return;
    const isKept = keptPaths(target);
    const entries = target.keep.length > 0 ? [...snapshot.entries] : [];
    const json = JSON.stringify({
      inputs: this.inputsOf(source.fingerprint),
      host: hostOf(session),
      files: state.manifest.size,
      kept: entries.flatMap(([path, { kind }]) => (isKept(path, kind === 'folder') ? path : [])),
      leftOut: snapshot.leftOut,
    } satisfies Note);
    await writeAtomically(this.fileIn(source.cacheFolder), `${sha256(json)}\n${json}`, 0o600).catch(() => {});
  }

  private fileIn(cacheFolder: string): string {
    return join(
      cacheFolder,
      'settled-v1',
      sha256(`${this.target.connection.display}\n${this.target.name}`).slice(0, 20),
    );
  }

  /** Every setting counts, but for those that may hold a secret: none of them changes a plan. */
  private inputsOf(fingerprint: string): string {
    const { credentials, network, ssh, tls, receiver, steps, siteUrl, source, ...settings } = this.target;
    return sha256(JSON.stringify([fingerprint, settings]));
  }
}

function hostOf({ site, transport }: SourceSession): string {
  return sha256(JSON.stringify([site.inForce?.id, transport.capabilities.ownPaths]));
}

/** No switch is unfinished, nothing is owed, due or left over, and no other deployer has a say. Reads no manifest. */
function isAtRest({ site, target, source, formerDeployer }: SourceSession, state: SiteState): boolean {
  const now = new Date();
  return (
    state.commit === source.commit?.id &&
    state.history.some(({ kind, interrupted }) => kind !== 'catchup' && !interrupted) &&
    !(state.pending || wasInterrupted(state) || site.privateFolder.untidy || site.isMisplaced) &&
    owedSteps(target, state).length === 0 &&
    (state.lingering ?? []).every((file) => lingersUntil(file, lingerRule(target).days) > now) &&
    (!formerDeployer?.baseline || formerDeployer.isIdle?.(state.notes) === true)
  );
}

/** Whether a whole plan would find nothing to do, and nothing to tell. */
function holds(session: SourceSession, state: SiteState, snapshot: Snapshot): boolean {
  const { target } = session;
  const { revisionFile } = target;
  const { manifest } = state;
  if (revisionFile) {
    const [wanted, deployed] = [revisionSource(snapshot, revisionFile), manifest.get(revisionFile)];
    if (wanted.recipe !== deployed?.recipe || wanted.mode !== deployed?.mode) return false;
  }
  const [isPrivate, isKept] = [privatePaths(session), keptPaths(target)];
  const changes = diff(snapshot.entries, manifest, {
    leaveAlone: (path, { kind }) => path === revisionFile || isPrivate(path) || isKept(path, kind === 'folder'),
    mayDelete: target.delete,
  });
  return (
    withoutLingering(changes, state, lingerRule(target)).length === 0 &&
    deployedButLeftOut(session, manifest, snapshot.isExcluded).length === 0
  );
}
