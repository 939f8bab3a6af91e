import { EnmusterError } from '../../base/errors.ts';
import { someOf } from '../../base/words.ts';
import type {
  DeployResult,
  DeploySummary,
  HistoryResult,
  LockSummary,
  StatusResult,
  VerifyResult,
} from '../../deploy/results.ts';
import type { Call } from '../command.ts';
import { changeLines, counted, describeCounts, duration, grouped, localTime, shortId, size } from './format.ts';
import { type Line, type Part, type Style, styled, table } from './line.ts';

const STATUS_CHANGES = 20;

const VERBS = {
  deployed: ['deployed', 'would deploy'],
  recorded: ['recorded', 'would record'],
  'rolled-back': ['rolled back', 'would roll back'],
  cleaned: ['cleaned', 'would clean'],
  repaired: ['repaired', 'would repair'],
} as const;

export function headline(target: string, ...parts: Part[]): Line {
  return [styled('bold', target), ': ', ...parts];
}

/** Reports the result of anything that changes a site. Files that were left out make it a failure too. */
export function reportDeploy(call: Call, result: DeployResult): void {
  call.report(result, deployLines(result));
  reportLeftOut(call, result);
}

export function reportLeftOut(call: Call, { target, failed }: DeployResult): void {
  if (failed.length === 0) return;
  call.fail(
    new EnmusterError('upload', `${counted(failed.length, 'file')} could not be deployed, and nothing was deleted.`, {
      target,
      paths: failed.map(({ path }) => path),
      reply: [...new Set(failed.map(({ message }) => message))].slice(0, 5).join('\n'),
      hint: 'Mend the cause and push again: only what is missing will be sent.',
    }),
  );
}

function deployLines(result: DeployResult): Line[] {
  const { target, outcome, dryRun, commit, bytes } = result;
  if (outcome === 'unchanged') return [headline(target, `nothing to do${commit ? `, at ${shortId(commit)}` : ''}`)];
  const namesCommit = commit && outcome !== 'cleaned' && outcome !== 'repaired';
  const what = namesCommit ? ` ${outcome === 'rolled-back' ? 'to ' : ''}${shortId(commit)}` : '';
  const counts =
    outcome === 'recorded'
      ? counted(result.files, 'file')
      : describeCounts(result.counts, dryRun ? 'planned' : 'done', result.changes);
  const facts = [
    counts || 'no file changed',
    result.upgrades.length > 0 && counted(result.upgrades.length, 'upgrade'),
    result.purged && !dryRun && `${counted(result.purged.length, 'folder')} purged`,
    bytes > 0 && size(bytes),
    !dryRun && duration(result.seconds),
  ];
  const verb = styled(dryRun || result.failed.length > 0 ? 'yellow' : 'green', VERBS[outcome][dryRun ? 1 : 0]);
  const line = headline(target, verb, `${what} (${facts.filter(Boolean).join(', ')})`);
  if (!dryRun || outcome === 'recorded') return [line];
  const purges = (result.purged ?? []).map((path) => `  purge   ${path}/ (with no backup)`);
  return [...changeLines(result.changes), ...purges, ...result.upgrades.map((path) => `  run     ${path}`), line];
}

export function describeLock({ who, pid, since }: LockSummary): string {
  return `${who} (process ${pid}) since ${localTime(since)}`;
}

export function statusLines(status: StatusResult, verbose: boolean): Line[] {
  const { target, deployed, deployedCommit, lock, commit, pendingUpgrades } = status;
  const subject = deployed?.commit === deployedCommit && deployed?.subject ? ` ${deployed.subject}` : '';
  const live = deployedCommit ? shortId(deployedCommit) + subject : deployed && 'files that are not from a commit';
  const pending = describeCounts(status.counts, 'planned') || 'no file changes';
  const rows: [string, Part | undefined | false][] = [
    ['live', live ?? (status.byOtherTool ? 'files that another tool deployed' : 'nothing has been deployed yet')],
    ['by', deployed && `${deployed.who}, ${localTime(deployed.time)} (${kindOf(deployed)} ${deployed.id})`],
    ['locked', lock && styled('yellow', `by ${describeLock(lock)}`)],
    ['warning', status.interrupted && styled('yellow', 'a deploy was cut short; the next push puts that right')],
    ['warning', status.maintenance && styled('yellow', 'maintenance is on; `maintenance off` ends it')],
    ...pendingUpgrades.map((path): [string, Part] => ['upgrade', `${path} has yet to run`]),
    [
      'warning',
      status.pendingSteps &&
        !lock &&
        styled('yellow', 'the steps after the last deploy are unfinished; a push runs them'),
    ],
    ...lingeringRows(status.lingering ?? [], verbose),
    ...leftOutRows(status.leftOut ?? [], verbose),
    [
      'to push',
      status.upToDate ? styled('green', 'nothing: up to date') : `${commit ? `${shortId(commit)}: ` : ''}${pending}`,
    ],
  ];
  return [
    headline(target, status.url),
    ...table(rows.flatMap(([label, text]) => (text ? [[styled('dim', `  ${label}`), text]] : []))),
    ...changeLines(status.changes, verbose ? undefined : STATUS_CHANGES).map((line) => ['  ', ...line]),
  ];
}

function lingeringRows(lingering: NonNullable<StatusResult['lingering']>, verbose: boolean): [string, Part][] {
  if (verbose) return lingering.map(({ path, until }) => ['lingers', `${path}, until ${localTime(until)}`]);
  const [first] = lingering.map(({ until }) => until).sort();
  const paths = someOf(
    lingering.map(({ path }) => path),
    3,
  );
  return first ? [['lingers', `${paths}; the first may go from ${localTime(first)}`]] : [];
}

/** One row for each reason; with -v, for each path, and for the names that nobody would miss too. */
function leftOutRows(leftOut: NonNullable<StatusResult['leftOut']>, verbose: boolean): [string, Part][] {
  if (verbose) return leftOut.map(({ path, why }) => ['left out', `${path} (${why})`]);
  const telling = leftOut.filter(({ rule }) => rule !== 'never' && rule !== 'clutter');
  return [...new Set(telling.map(({ why }) => why))].map((reason) => {
    const paths = telling.filter(({ why }) => why === reason).map(({ path }) => path);
    return ['left out', `${someOf(paths, 3)} (${reason})`];
  });
}

function kindOf({ kind, partial }: DeploySummary): string {
  return partial ? `partial ${kind}` : kind;
}

/** Two lines a deploy, since a name and a subject don't fit beside the rest in 80 columns. */
export function historyLines({ target, deploys }: HistoryResult, fold: Call['fold']): Line[] {
  if (deploys.length === 0) return [headline(target, 'nothing has been deployed yet')];
  const idWidth = Math.max(...deploys.map(({ id }) => id.length));
  const indent = idWidth + 4;
  const entries = deploys.flatMap((deploy): Line[] => {
    const what = deploy.restored ? `rollback to ${deploy.restored}` : kindOf(deploy);
    const commit = deploy.commit ? `${shortId(deploy.commit)} ${deploy.subject ?? ''}`.trim() : '';
    const counts = describeCounts(deploy.counts, 'done');
    return [
      [
        deploy.current ? styled('green', '* ') : '  ',
        styled(deploy.current || deploy.restorable ? 'yellow' : 'dim', deploy.id.padEnd(idWidth)),
        `  ${localTime(deploy.time)}  ${what} by ${deploy.who}`,
        styled('dim', deploy.current || deploy.restorable ? '' : ' (no backup)'),
      ],
      ...fold(commit && counts ? `${commit} (${counts})` : commit || counts || 'no file changed', indent).map(
        (text) => ' '.repeat(indent) + text,
      ),
    ];
  });
  return [headline(target, `${counted(deploys.length, 'deploy')}, newest first; * is live`), ...entries];
}

export function verifyLines(given: VerifyResult): Line[] {
  const result = { excluded: [], ...given };
  const kinds: [name: 'missing' | 'changed' | 'unknown' | 'excluded', Style][] = [
    ['missing', 'red'],
    ['changed', 'yellow'],
    ['unknown', 'dim'],
    ['excluded', 'yellow'],
  ];
  const found = kinds
    .filter(([name]) => result[name].length > 0)
    .map(([name]) => `${grouped(result[name].length)} ${name}`);
  const matches = result.missing.length + result.changed.length === 0 && !result.interrupted;
  const { id, commit } = result.interrupted ?? {};
  const verdict = matches ? styled('green', 'matches') : styled('red', 'differs');
  return [
    ...kinds.flatMap(([name, style]) => result[name].map((path) => ['  ', styled(style, name), `  ${path}`])),
    headline(result.target, verdict, ` (${[`${counted(result.checked, 'file')} checked`, ...found].join(', ')})`),
    ...(id === undefined
      ? []
      : [
          `Deploy ${id}${commit ? ` of ${shortId(commit)}` : ''} was interrupted, so the site mixes two versions. \`push\` finishes it, and \`rollback\` undoes it.`,
        ]),
    ...(result.excluded.length > 0
      ? ['Excluded files were deployed earlier. `clean --excluded` takes them down.']
      : []),
    ...(result.repair ? deployLines(result.repair).slice(-1) : []),
  ];
}
