/** What a run tells GitHub: annotations and outputs. */
import type { DeployResult } from '../deploy/results.ts';
import { asInputs, type Problem, withoutConfig } from './wording.ts';

const PATHS_SHOWN = 20;

/** The part of `--json` that is used here. Its secrets are masked already. */
export interface Report {
  readonly results: readonly DeployResult[];
  readonly errors: readonly Problem[];
  readonly warnings: readonly Problem[];
}

export function describe(problem: Problem, hasConfig: boolean): string {
  const {
    target,
    message,
    path,
    paths = path === undefined ? [] : [path],
    reply,
    hint,
  } = hasConfig ? problem : withoutConfig(problem);
  const more = paths.length > PATHS_SHOWN ? [`and ${paths.length - PATHS_SHOWN} more`] : [];
  const named = [...paths.slice(0, PATHS_SHOWN), ...more].map((each) => `- ${each}`);
  const lines = [target && hasConfig ? `${target}: ${message}` : message, ...named, reply, hint, ...asInputs(hint)];
  return lines.filter(Boolean).join('\n');
}

/** Control characters become visible, so that no text from a host or a file's name can start a line or steer the log. */
export function visible(text: string): string {
  return text.replace(/\p{Cc}/gu, (mark) => `\\x${mark.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

export function annotation(level: 'error' | 'warning', text: string): string {
  return `::${level} title=Enmuster::${text.replaceAll('%', '%25').split(/\r?\n/).map(visible).join('%0A')}`;
}

export function resultLines({ target, outcome, dryRun, changes }: DeployResult, listsFiles: boolean): string[] {
  const listed = listsFiles || dryRun ? changes.map(({ action, path }) => `  ${action} ${path}`) : [];
  const count = `${changes.length} ${changes.length === 1 ? 'change' : 'changes'}`;
  return [...listed, `${target}: ${dryRun ? `${count} would be made (a dry run)` : `${outcome}, ${count}`}`].map(
    visible,
  );
}

/** A group's counts are those of all its members. */
export function outputsOf({ results, errors }: Report, workflowCommit = ''): Record<string, string | number> {
  const changes = results.flatMap((result) => result.changes);
  const count = (action: string) => changes.filter((change) => change.action === action).length;
  const outcome =
    ['deployed', 'recorded'].find((each) => results.some((result) => result.outcome === each)) ?? 'unchanged';
  return {
    outcome: errors.length > 0 ? 'failed' : outcome,
    commit: results[0] ? (results[0].commit ?? workflowCommit) : '',
    ...{ added: count('add'), updated: count('update'), deleted: count('delete'), moved: count('move') },
    changed: changes.length,
  };
}
