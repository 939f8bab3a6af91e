import { appendFileSync } from 'node:fs';
import { type EnmusterError, messageOf } from '../../base/errors.ts';
import type { DeployResult } from '../../deploy/results.ts';
import { counted, describeCounts, duration, shortId, size } from './format.ts';
import type { Printer } from './printer.ts';

/** GitHub drops a step's summary that is over 1 MiB. */
const FILES_LISTED = 500;

/** Appends the results and failures to the page of a GitHub Actions run. */
export function writeStepSummary(
  printer: Printer,
  file: string,
  { command, results, errors }: { command: string; results: readonly object[]; errors: readonly EnmusterError[] },
): void {
  const deploys = results.filter((result): result is DeployResult => 'outcome' in result && 'changes' in result);
  if (deploys.length + errors.length === 0) return;
  // As an entity, no character can start Markdown or HTML, or end a table's cell.
  const text = (raw: string) =>
    printer.clean(raw).replace(/[^\p{L}\p{N} ,./-]/gu, (mark) => `&#${mark.codePointAt(0)};`);
  const row = (cells: readonly string[]) => `| ${cells.map(text).join(' | ')} |`;
  const rows = [
    ...deploys.map(({ target, outcome, commit = '', counts, bytes, seconds }) =>
      row([target, outcome, shortId(commit), describeCounts(counts, 'done'), size(bytes), duration(seconds)]),
    ),
    ...errors.map(({ details }) => row([details.target ?? '', 'failed', '', '', '', ''])),
  ];
  const failures = errors.map(({ message, details: { target, path, reply, hint } }) => {
    const parts = [target && `${target}:`, message, path && `Path: ${path}.`, reply && `Reply: ${reply}`, hint];
    return `<p>${text(parts.filter(Boolean).join(' '))}</p>`;
  });
  const lists = deploys
    .filter(({ changes }) => changes.length > 0)
    .map(({ target, changes }) => {
      const shown = changes.slice(0, Math.ceil(FILES_LISTED / deploys.length));
      const items = shown.map(({ action, path }) => `<li>${action} <code>${text(path)}</code></li>`);
      if (shown.length < changes.length) items.push(`<li>and ${changes.length - shown.length} more</li>`);
      const title = `${text(target)}: ${counted(changes.length, 'change')}`;
      return `<details><summary>${title}</summary><ul>\n${items.join('\n')}\n</ul></details>`;
    });
  const header = ['| Target | Result | Commit | Changes | Sent | Time |', '| --- | --- | --- | --- | --- | --- |'];
  const blocks = [`### enmuster ${command}`, [...header, ...rows].join('\n'), ...failures, ...lists];
  try {
    appendFileSync(file, `${blocks.join('\n\n')}\n\n`);
  } catch (error) {
    printer.lines('stderr', [`warning: Could not write to GITHUB_STEP_SUMMARY: ${messageOf(error)}`]);
  }
}
