import { mapLimit } from '../../base/concurrency.ts';
import { someOf } from '../../base/words.ts';
import { hasDeployed } from '../../plan/history.ts';
import { statAll } from '../../remote/batches.ts';
import { secretIn } from '../../source/contents.ts';
import type { PushPlan } from '../planning/plan-push.ts';
import { deployedButLeftOut, newSecrets, type Secret, takeDownCommand } from '../planning/privacy.ts';
import type { Guard, Verdict } from './guard.ts';

/** Guards of what visitors should not get. */

const negationOf = (path: string): string => JSON.stringify(`!${path.replace(/[\\*?[]/g, '\\$&')}`);

/** A login is worth a word at every push, until `exclude` names it. Nearly every project has a CI folder. */
export const loginsLeftOut: Guard<PushPlan> = {
  judge({ plan: { snapshot, state, hasWork } }) {
    const named = (rule: string) => snapshot.leftOut.filter((each) => each.rule === rule).map(({ path }) => path);
    const [logins, tools] = [named('login'), hasDeployed(state) ? [] : named('tool')];
    const [example] = [...logins, ...tools];
    if (example === undefined || !hasWork) return;
    const lists = [
      logins.length > 0 && `logins and keys (${someOf(logins, 10)})`,
      tools.length > 0 && `files of CI systems and editors (${someOf(tools)})`,
    ];
    const silence = logins.length > 0 ? '; without the "!", that ends this note' : '';
    const cure = `To deploy one, add it to "exclude" as ${negationOf(example)}${silence}.`;
    return { type: 'note', message: `Not deployed: ${lists.filter(Boolean).join(', and ')}. ${cure}` };
  },
};

export const secretsGoingOut: Guard<PushPlan, Secret[]> = {
  look: (_, plan) => newSecrets(plan),
  judge({ facts: secrets }) {
    if (!secrets[0]) return;
    const names = someOf(
      secrets.map(({ path, what }) => `${path} (${what})`),
      10,
    );
    const cure = `Add it to "exclude", or add ${negationOf(secrets[0].path)} there if the site needs it.`;
    return {
      type: 'question',
      message: `This deploys ${names}, which visitors may be able to fetch. ${cure}`,
      otherwise: 'warning',
    };
  },
};

export const leftBehind: Guard<PushPlan, { secrets: string[]; others: string[] }> = {
  async look(session, { state, snapshot }) {
    const paths = deployedButLeftOut(session, state.manifest, snapshot.isExcluded);
    const logins = new Set(snapshot.leftOut.flatMap(({ path, rule }) => (rule === 'login' ? path : [])));
    const secrets = new Set(
      (await mapLimit(paths, 16, async (path) => (logins.has(path) || (await secretIn(path)) ? path : []))).flat(),
    );
    // One that was removed by hand is no alarm.
    const present = await statAll(session.transport, [...secrets]);
    return {
      secrets: [...secrets].filter((path) => present.has(path)),
      others: paths.filter((path) => !secrets.has(path)),
    };
  },
  judge({ facts: { secrets, others }, target }) {
    const cure = `${takeDownCommand(target)} takes such files down; list any that should stay in "keep".`;
    const verdicts: Verdict[] = [];
    if (secrets.length > 0) {
      const message = `Left out now, but still on the host, where visitors may be able to fetch it: ${someOf(secrets, 10)}. ${cure}`;
      verdicts.push({ type: 'warning', message });
    }
    if (others.length > 0)
      verdicts.push({ type: 'note', message: `Deployed earlier, and left out now: ${someOf(others)}. ${cure}` });
    return verdicts;
  },
};
