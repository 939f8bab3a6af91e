import { existsSync } from 'node:fs';
import { EnmusterError } from '../../base/errors.ts';
import type { HookRepository } from './repository.ts';

const HEADS = 'refs/heads/';
const NO_COMMIT = /^0+$/;

/** A branch that has moved, or is about to move on a remote. */
export interface Move {
  readonly branch: string;
  readonly commit: string;
  /** Where the remote's branch stands now, if it exists. */
  readonly from?: string;
}

async function currentBranch(repository: HookRepository): Promise<string | undefined> {
  return (await repository.ask(['symbolic-ref', '-q', 'HEAD']))?.slice(HEADS.length);
}

export async function movesOfCommit(repository: HookRepository): Promise<Move[]> {
  for (const name of ['rebase-merge', 'rebase-apply']) if (existsSync(await repository.gitPath(name))) return [];
  const branch = await currentBranch(repository);
  return branch === undefined ? [] : [{ branch, commit: await repository.text(['rev-parse', 'HEAD']) }];
}

/** Reads pre-push's input. The local name comes first and may hold spaces, as in `HEAD@{1 day ago}`. */
export function movesOfPush(input: string): Move[] {
  return input.split(/\r?\n/).flatMap((line) => {
    const [, commit = '', ref = '', from = ''] = / ([0-9a-f]+) ([^ ]+) ([0-9a-f]+)$/.exec(line) ?? [];
    if (!ref.startsWith(HEADS) || NO_COMMIT.test(commit)) return [];
    return { branch: ref.slice(HEADS.length), commit, from: NO_COMMIT.test(from) ? undefined : from };
  });
}

/** The moves that concern a target with this `branch` setting. */
export function movesFor(moves: readonly Move[], branch: string | undefined, remote: string | undefined): Move[] {
  const spellings = ({ branch }: Move) => [branch, HEADS + branch, ...(remote ? [`${remote}/${branch}`] : [])];
  return moves.filter((move) => branch === undefined || spellings(move).includes(branch));
}

/** Picks the one to deploy, of moves that concern a target. */
export async function chooseMove(moves: readonly Move[], repository: HookRepository): Promise<Move> {
  const agree = new Set(moves.map(({ commit }) => commit)).size === 1;
  const current = agree ? undefined : await currentBranch(repository);
  const move = moves.find(({ branch }) => agree || branch === current);
  if (!move) {
    throw new EnmusterError(
      'usage',
      'Several branches are being pushed, and the target has no "branch" to choose by.',
      { hint: 'Give it one, or push one branch at a time.' },
    );
  }
  // Git calls the hook even though it will refuse this push, and the site would lose a colleague's work.
  if (move.from && (await repository.ask(['cat-file', '-e', move.from])) === undefined) {
    throw new EnmusterError('git', `The remote's ${move.branch} has commits that you lack, so nothing was deployed.`, {
      hint: 'Run `git pull` (or `git fetch`, before a forced push), and push again.',
    });
  }
  return move;
}
