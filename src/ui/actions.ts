import { EnmusterError } from '../base/errors.ts';
import { importSetup } from '../compat/import.ts';
import { TOOLS } from '../compat/translation.ts';
import type { Config } from '../config/index.ts';
import { catchup } from '../deploy/catchup.ts';
import { download } from '../deploy/downloading/download.ts';
import { pull } from '../deploy/downloading/pull.ts';
import type { PullResult } from '../deploy/downloading/results.ts';
import { pushGroup } from '../deploy/group.ts';
import { setMaintenance } from '../deploy/maintenance.ts';
import { push } from '../deploy/push.ts';
import { installReceiver } from '../deploy/receiver/install.ts';
import type { DeployResult } from '../deploy/results.ts';
import { rollback } from '../deploy/rollback.ts';
import { unlock } from '../deploy/unlock.ts';
import { verify } from '../deploy/verify.ts';
import { addTarget } from '../project/add.ts';
import type { Action, Outcome } from './protocol.ts';
import type { Part } from './task.ts';

type Deploy = Extract<Action, { kind: 'deploy' }>;

interface Setting {
  /** The file that `--config` named. */
  readonly file?: string;
  readonly groups?: Config['groups'];
}

/** Whether it has all that its kind needs. What is missing must not fall back to an operation's default. */
export function isAction(action: Action | undefined): action is Action {
  if (!action) return false;
  if (action.kind === 'deploy') {
    const whole = new Set(action.orders?.flatMap(({ target, leaveOut }) => (leaveOut ? target : [])));
    return action.dryRun !== undefined && whole.size > 0 && whole.size === action.orders.length;
  }
  if (action.target === undefined) return false;
  if (action.kind === 'rollback') return Boolean(action.to);
  if (action.kind === 'maintenance') return action.on !== undefined;
  if (action.kind === 'add') return action.settings !== undefined;
  return ['install', 'repair', 'unlock', 'pull', 'download', 'catchup', 'import'].includes(action.kind);
}

/** Hands an action to its operation, and each target's result to its part. */
export async function perform(action: Action, parts: readonly Part[], setting: Setting): Promise<void> {
  if (action.kind === 'deploy') await deploy(action, parts, setting);
  else await Promise.all(parts.map((part) => part.run(() => performOne(action, part, setting))));
}

async function deploy({ orders, dryRun, force }: Deploy, parts: readonly Part[], { groups }: Setting): Promise<void> {
  const agreed = new Map(orders.map((order) => [order.target, order]));
  await Promise.all(
    teamsOf(parts, groups).flatMap((team) => {
      const results = Promise.all(team.map(({ visit }) => visit.job({ changesSite: !dryRun, force }))).then(
        async (jobs) => {
          // Arming is `--live`. Without it, a live target asks, as the command does.
          const live = jobs.every(({ target }) => !target.live || agreed.get(target.name)?.live);
          const options = { dryRun, force, agreed, live };
          return jobs[0] && jobs.length === 1 ? [await push(jobs[0], options)] : pushGroup(jobs, options);
        },
      );
      return team.map((part, index) =>
        part.run(async () => {
          const result = (await results)[index] as DeployResult | EnmusterError;
          if (result instanceof EnmusterError) throw result;
          return deployed(part, result);
        }),
      );
    }),
  );
}

/** A group whose members are all going deploys as one. Every other target goes alone. */
function teamsOf(parts: readonly Part[], groups: Setting['groups']): Part[][] {
  let teams = parts.map((part) => [part]);
  for (const members of groups?.values() ?? []) {
    if (!members.every((name) => parts.some(({ target }) => target === name))) continue;
    const joined = teams.filter((team) => team.some(({ target }) => members.includes(target)));
    teams = [...teams.filter((team) => !joined.includes(team)), joined.flat()];
  }
  return teams;
}

async function performOne(action: Exclude<Action, Deploy>, part: Part, { file }: Setting): Promise<Outcome> {
  const { visit } = part;
  const writer = (force?: boolean) => visit.job({ changesSite: true, force });
  switch (action.kind) {
    case 'rollback': {
      const { to, live, force } = action;
      return deployed(part, await rollback(await writer(force), { to, live, force }));
    }
    case 'catchup':
      return deployed(part, await catchup(await writer(), { verify: true }));
    case 'repair': {
      const { repair } = await verify(await writer(), { repair: true, checksum: action.checksum });
      return repair ? deployed(part, repair) : { message: 'There was nothing to repair.' };
    }
    case 'maintenance':
      await setMaintenance(await writer(), action.on);
      return { message: `Maintenance is ${action.on ? 'on' : 'off'}.` };
    case 'unlock': {
      const { lock } = await unlock(await visit.job());
      return { message: lock ? `Removed the lock of ${lock.who}.` : 'It was not locked.' };
    }
    case 'pull':
      // It changes only the host's record, so "This would change the live site" would mislead.
      return broughtBack(part, await pull(await writer(), { live: true }));
    case 'download':
      return broughtBack(part, await download(await visit.job()));
    case 'install': {
      const { outcome } = await installReceiver(await visit.job(), { url: action.url });
      return { message: outcome === 'unchanged' ? 'The receiver is up to date.' : `The receiver is ${outcome}.` };
    }
    case 'add': {
      const { url, advice } = await addTarget(visit, action.target, { ...action.settings, config: file });
      return { message: `Added ${url}.`, advice };
    }
    case 'import': {
      const { from, targets, variables, notCarried } = await importSetup(
        { file, dryRun: false, mayAsk: true },
        visit.context,
      );
      const passwords =
        variables.length > 0 ? [`Set these variables, and start the window again: ${variables.join(', ')}`] : [];
      const advice = [...passwords, ...notCarried.map((text) => `Not carried over: ${text}`)];
      return { message: `Took over ${TOOLS[from].title}'s set-up: ${targets.join(', ')}.`, advice };
    }
  }
}

function deployed(part: Part, { changes, ...deploy }: DeployResult): Outcome {
  part.changes = changes;
  if (deploy.failed.length === 0) return { deploy };
  throw new EnmusterError('upload', 'Some files could not be sent.', {
    paths: deploy.failed.map(({ path }) => path),
    reply: deploy.failed[0]?.message,
    hint: 'Mend the cause and try again.',
  });
}

function broughtBack(part: Part, result: Pick<PullResult, 'changes' | 'skipped'> & Partial<PullResult>): Outcome {
  const { changes, skipped, conflicts = [] } = result;
  part.changes = changes;
  if (conflicts.length > 0) {
    throw new EnmusterError('git', "The host's edits and yours conflict. The merge is open in your project.", {
      paths: conflicts,
      hint: 'Resolve these files in your editor and commit. The plan here then follows.',
    });
  }
  return {
    message: changes.length > 0 ? "The host's edits are in your project now." : 'No edit was brought back.',
    advice: skipped.slice(0, 20).map(({ path, reason }) => `Passed over ${path} (${reason}).`),
  };
}
