import { EnmusterError } from '../../base/errors.ts';
import type { DownloadResult, PullResult, SkipReason } from '../../deploy/downloading/results.ts';
import type { Call } from '../command.ts';
import { changeLines, counted, describeCounts, duration, shortId, size } from './format.ts';
import { type Line, styled } from './line.ts';
import { headline } from './results.ts';

const SHOWN_CHANGES = 20;
const SHOWN_SKIPS = 5;

const REASONS: Readonly<Record<SkipReason, string>> = {
  generated: 'made by a modifier, a build or a link, or in a submodule; edit the source instead',
  uncommitted: 'it would overwrite uncommitted work; commit or move that first',
  ignored: 'ignored by Git',
  link: 'a link on the host',
  blocked: 'something else is in the way here',
  unsafe: 'the name is not safe to write',
};

export function reportDownload(
  call: Call,
  result: DownloadResult,
  verb: 'download' | 'pull',
  more: readonly Line[] = [],
): void {
  const { target, dryRun, changes, skipped, bytes } = result;
  const everything = dryRun || Boolean(call.options.verbose);
  for (const [reason, words] of Object.entries(REASONS)) {
    const paths = skipped.filter((skip) => skip.reason === reason).map(({ path }) => path);
    const shown = call.options.verbose ? paths : paths.slice(0, SHOWN_SKIPS);
    const rest = paths.length > shown.length ? `, and ${paths.length - shown.length} more` : '';
    if (paths.length > 0)
      call.context.warn(`Left out ${counted(paths.length, 'file')} (${words}): ${shown.join(', ')}${rest}`);
  }
  const facts = [
    describeCounts(result.counts, dryRun ? 'planned' : 'done'),
    bytes > 0 && size(bytes),
    !dryRun && duration(result.seconds),
  ];
  const done = styled(dryRun ? 'yellow' : 'green', dryRun ? `would ${verb}` : `${verb}ed`);
  const summary =
    changes.length === 0
      ? headline(target, `nothing to ${verb}`)
      : headline(target, done, ` (${facts.filter(Boolean).join(', ')})`);
  call.report(result, [...changeLines(changes, everything ? undefined : SHOWN_CHANGES), summary, ...more]);
}

export function reportPull(call: Call, result: PullResult): void {
  const { target, merge, commit = '', conflicts } = result;
  const outcome = {
    none: [],
    conflict: [],
    merged: [`Merged ${shortId(commit)}.`],
    staged: [`The merge of ${shortId(commit)} is staged. Commit it before you push, or the push undoes these edits.`],
  }[merge];
  reportDownload(
    call,
    result,
    'pull',
    outcome.flatMap((text) => call.fold(text)),
  );
  if (merge !== 'conflict') return;
  call.fail(
    new EnmusterError('git', "The host's edits conflict with yours.", {
      target,
      paths: conflicts,
      hint: "Resolve the conflicts and commit, then push. A push before that would undo the host's edits.",
    }),
  );
}
