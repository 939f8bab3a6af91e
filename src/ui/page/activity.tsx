import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Outcome, PartView, Phase, Problem, TaskView } from '../protocol.ts';
import { EditsDialog } from './edits.tsx';
import { Button } from './parts/controls.tsx';
import { Dialog } from './parts/dialog.tsx';
import { FileList } from './parts/file-list.tsx';
import { Icon, Spinner } from './parts/icon.tsx';
import { Loaded, ProblemNotice, Prose } from './parts/messages.tsx';
import { useScope } from './scope.ts';
import { useRead } from './server.ts';
import { describeCounts, duration, number, plain, several, short, size, total } from './words.ts';

const TITLES: Readonly<Record<TaskView['kind'], string>> = {
  deploy: 'Deploy',
  rollback: 'Rollback',
  maintenance: 'Maintenance',
  install: 'Receiver',
  repair: 'Repair',
  add: 'New target',
  unlock: 'Unlock',
  pull: 'Pull',
  download: 'Download',
  catchup: 'Adopting the site',
  import: 'Import',
};

const PHASES: Readonly<Partial<Record<Phase, string>>> = {
  connect: 'Connecting',
  plan: 'Planning',
  wait: 'Waiting for the lock',
  stage: 'Uploading',
  switch: 'Switching',
  scripts: 'Running scripts',
  health: 'Checking the site',
  compare: 'Comparing',
  download: 'Downloading',
};

/** Roughly what a file's round trips cost, so that the bar moves through many small files too. */
const BYTES_A_FILE = 100_000;

/** The task that is under way, or how the last one ended. */
export function Activity({ task }: { task: TaskView }) {
  const { tell } = useScope();
  const { id, kind, state, parts, dryRun } = task;
  const title = dryRun ? 'Test run' : TITLES[kind];
  return (
    <section class="activity" aria-label="Activity">
      <header>
        <h2 class="eyebrow">{title}</h2>
        {state === 'ended' ? (
          <Button icon="close" look="quiet" label="Dismiss" onClick={() => tell('dismiss', { id })} />
        ) : (
          <Button disabled={state === 'stopping'} onClick={() => tell('cancel', { id })}>
            {state === 'stopping' ? 'Stopping safely…' : 'Cancel'}
          </Button>
        )}
      </header>
      <div class="parts">
        {parts.map((part) => (
          <Part key={part.target} task={task} part={part} />
        ))}
      </div>
    </section>
  );
}

function Part({ task, part }: { task: TaskView; part: PartView }) {
  const { project } = useScope();
  const { target, phases, progress, outcome, problem, log } = part;
  const [showsFiles, setShowsFiles] = useState(false);
  const isRunning = !outcome && !problem;
  const isStopped = ['interrupted', 'confirmation'].includes(problem?.kind ?? '') && !problem?.paths.length;
  const said = new Map(log.filter(({ kind }) => kind !== 'output').map(({ kind, text }) => [text, kind]));
  // What stands above the target's plan is not said twice.
  for (const text of project.targets.find(({ name }) => name === target)?.warnings ?? []) said.delete(text);
  for (const text of (outcome && 'advice' in outcome && outcome.advice) || []) said.set(text, 'note');
  return (
    <div class="part">
      <div class="part-head">
        {isRunning ? <Spinner /> : <Icon name={outcome ? 'done' : isStopped ? 'skipped' : 'failed'} />}
        <strong>{target}</strong>
        {isRunning && (
          <ol class="phases">
            {[...new Set(phases.toReversed())].toReversed().map((phase) => (
              <li key={phase}>{PHASES[phase] ?? phase}</li>
            ))}
          </ol>
        )}
        {outcome && <span>{describe(outcome)}</span>}
        {problem && (
          <span>
            {isStopped ? (
              <Prose text={whyStopped(problem)} />
            ) : problem.kind === 'edited' ? (
              'Stopped.'
            ) : (
              'Did not succeed.'
            )}
          </span>
        )}
        {outcome && 'deploy' in outcome && total(outcome.deploy.counts) > 0 && (
          <Button look="quiet" onClick={() => setShowsFiles(true)}>
            Show files
          </Button>
        )}
      </div>
      {isRunning && progress && progress.totalFiles > 0 && (
        <div class="progress" aria-live="off">
          <progress
            aria-label={`Progress of ${target}`}
            max={progress.totalBytes + progress.totalFiles * BYTES_A_FILE}
            value={progress.bytes + progress.files * BYTES_A_FILE}
          />
          <span class="muted">
            {number(progress.files)} of {several(progress.totalFiles, 'file')} · {size(progress.bytes)} of{' '}
            {size(progress.totalBytes)}
          </span>
        </div>
      )}
      {problem && !isStopped && <Failure task={task} part={part} />}
      {Array.from(said, ([text, kind]) => (
        <p key={text} class="said">
          <Icon name={kind === 'warning' ? 'warning' : 'info'} />
          <Prose text={text} />
        </p>
      ))}
      <Output part={part} />
      {showsFiles && <FilesDialog task={task} target={target} onClose={() => setShowsFiles(false)} />}
    </div>
  );
}

/** A problem, with a button for its cure where the window has one. */
function Failure({ task, part: { target, problem } }: { task: TaskView; part: PartView }) {
  const { project, start } = useScope();
  const [reviewing, setReviewing] = useState(false);
  if (!problem) return null;
  if (problem.kind === 'edited' && problem.paths.length > 0 && ['deploy', 'rollback'].includes(task.kind)) {
    const review = (
      <Button look="strong" disabled={project.busy} onClick={() => setReviewing(true)}>
        Review the edits
      </Button>
    );
    return (
      <>
        <ProblemNotice problem={{ ...problem, hint: undefined }} actions={review} />
        {reviewing && (
          <EditsDialog target={target} paths={problem.paths} stopped={task} onClose={() => setReviewing(false)} />
        )}
      </>
    );
  }
  const unlock = problem.kind === 'locked' && (
    <Button disabled={project.busy} onClick={() => start({ kind: 'unlock', target })}>
      Unlock
    </Button>
  );
  return <ProblemNotice problem={problem} actions={unlock} />;
}

/** What scripts print. It follows the end, unless the person has scrolled up. */
function Output({ part: { target, log, dropped } }: { part: PartView }) {
  const ref = useRef<HTMLPreElement>(null);
  const follows = useRef(true);
  const lines = log.filter(({ kind }) => kind === 'output').map(({ text }) => plain(text));
  useLayoutEffect(() => {
    if (follows.current) ref.current?.scrollTo(0, ref.current.scrollHeight);
  }, [lines.length + dropped]);
  if (lines.length === 0) return null;
  return (
    <pre
      ref={ref}
      class="output"
      role="log"
      aria-live="off"
      aria-label={`Output for ${target}`}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls, so the keyboard must reach it
      tabIndex={0}
      onScroll={({ currentTarget: { scrollTop, clientHeight, scrollHeight } }) => {
        follows.current = scrollTop + clientHeight > scrollHeight - 20;
      }}
    >
      {[...(dropped > 0 ? [`(${several(dropped, 'earlier line')} dropped)`] : []), ...lines].join('\n')}
    </pre>
  );
}

function FilesDialog({ task, target, onClose }: { task: TaskView; target: string; onClose(): void }) {
  const files = useRead('taskFiles', { project: useScope().project.id, id: task.id, target });
  return (
    <Dialog title={`What ${task.dryRun ? 'would change' : 'changed'} on ${target}`} onClose={onClose}>
      <Loaded reading={files} waiting="Listing the files…">
        {(rows) => (
          <div class="card">
            <FileList label="Files" rows={rows} />
          </div>
        )}
      </Loaded>
    </Dialog>
  );
}

function whyStopped({ kind, message, hint = '' }: Problem): string {
  return `${kind === 'interrupted' ? message.replace(/^Interrupted\./, 'Cancelled.') : message} ${hint}`;
}

function describe(outcome: Outcome): string {
  if ('message' in outcome) return plain(outcome.message);
  const { outcome: kind, dryRun, commit, counts, bytes, files, seconds, purged } = outcome.deploy;
  if (kind === 'unchanged') return 'There was nothing to do.';
  if (kind === 'recorded') return `${dryRun ? 'Would record' : 'Recorded'} ${several(files, 'file')} as deployed.`;
  const at = commit ? ` ${short(commit)}` : '';
  const verbs = {
    deployed: `Deployed${at}`,
    'rolled-back': `Rolled back${at && ` to${at}`}`,
    cleaned: 'Cleaned',
    repaired: 'Repaired',
  };
  const emptied = purged && `${several(purged.length, 'folder')} emptied`;
  const facts = [describeCounts(counts) || 'no file changed', emptied, bytes > 0 && size(bytes)]
    .filter(Boolean)
    .join(', ');
  return dryRun
    ? `Would deploy${at}: ${facts}. Nothing was changed.`
    : `${verbs[kind]} in ${duration(seconds)}: ${facts}.`;
}
