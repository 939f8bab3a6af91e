import { withSource } from '../flow/open-session.ts';
import { Answers, approve } from '../guards/approve.ts';
import { unknownLiveCommit } from '../guards/commit.ts';
import type { Job } from '../options.ts';
import { planIdOf } from '../planning/plan-id.ts';
import { readStatus } from '../status.ts';
import { distanceBetween } from './repository.ts';
import type { Preview } from './results.ts';

/** What is live and what a push would do, for a person to look at and agree to. It writes nothing, and builds nothing. */
export function preview(job: Job): Promise<Preview> {
  return withSource(job, { dryRun: true }, async (session) => {
    const { commit, repository } = session.source;
    let planId = '';
    const { plan, result } = await readStatus(session, async (changes) => {
      planId = planIdOf(session, changes);
      return changes;
    });
    await approve(session, [unknownLiveCommit], plan, new Answers({ dryRun: true }));
    const named = plan.state.history.findLast((each) => each.subject && each.commit === result.deployed?.commit);
    const byPath = new Map(plan.changes.map((change) => [change.path, change]));
    return {
      ...result,
      // A repair or a clean has no subject of its own.
      deployed: result.deployed && { ...result.deployed, subject: named?.subject },
      planId,
      changes: result.changes.map((change) => {
        const [before, after] = [byPath.get(change.from ?? change.path)?.before, byPath.get(change.path)?.after];
        return { ...change, before: before?.id, after: after?.id };
      }),
      branch: commit?.branch,
      distance: commit && (await distanceBetween(job, plan.state.commit, commit.id)),
      uncommitted: (await repository?.countUncommitted()) ?? 0,
    };
  });
}
