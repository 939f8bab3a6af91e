import { useMemo, useState } from 'preact/hooks';
import type { Plan, SiteView, TargetView } from '../../protocol.ts';
import type { Candidate } from '../orders.ts';
import { DifferenceView } from '../parts/difference.tsx';
import { FileList } from '../parts/file-list.tsx';
import { Icon } from '../parts/icon.tsx';
import { Blank, Loaded, Notice, Waiting, When } from '../parts/messages.tsx';
import { useScope } from '../scope.ts';
import { useRead } from '../server.ts';
import { describeCounts, listed, number, plain, several, short, size } from '../words.ts';

const FEW_COMMITS = 3;
const FEW_FILES = 10;

interface Props {
  candidate: Candidate;
  site: SiteView;
  onUntick(paths: readonly string[]): void;
}

export function PlanTab({ candidate, site, onUntick }: Props) {
  const { plan, target } = candidate;
  const { distance, uncommitted, upToDate, branch, lingering = [] } = site;
  if (!plan) return <Waiting>Listing the files…</Waiting>;
  return (
    <>
      {distance && distance.ahead > 0 && (
        <Notice tone="warning">
          The site has {several(distance.ahead, 'commit')} that {branch ? plain(branch) : 'this commit'} lacks.
          Deploying would undo {distance.ahead === 1 ? 'it' : 'them'} there.
        </Notice>
      )}
      {uncommitted > 0 && (
        <Notice tone="info">
          Edits to {several(uncommitted, 'file')} are not committed, so they will not be deployed.
        </Notice>
      )}
      {distance && distance.behind > 0 && <Commits distance={distance} branch={branch} />}
      {plan.changes.length > 0 && !upToDate ? (
        <Files candidate={candidate} plan={plan} site={site} onUntick={onUntick} />
      ) : (
        <NoFiles target={target} site={site} />
      )}
      {plan.changes.length > 0 && target.purges.length > 0 && (
        <p class="muted small">Deploying also empties {plain(listed(target.purges))} on the host, with no backup.</p>
      )}
      {lingering.length > 0 && (
        <p class="muted small">
          The host keeps {several(lingering.length, 'old file')} for a while, for pages that are still open.
        </p>
      )}
    </>
  );
}

function NoFiles({ target: { name, builds }, site }: { target: TargetView; site: SiteView }) {
  const { upToDate, commit, branch } = site;
  const [title, text] = !upToDate
    ? ['No file would change', 'Deploying only brings the record on the host up to date.']
    : commit
      ? [`${name} is up to date`, `Commit${branch ? ` to ${plain(branch)}` : ''}, and the plan appears here.`]
      : builds
        ? [`${name} has the last build`, 'Deploy builds anew, and shows you what has changed before anything is sent.']
        : [`${name} is up to date`, 'Change a file, and the plan appears here.'];
  return (
    <div class="card">
      <Blank icon={upToDate ? 'done' : 'file'} title={title}>
        {text}
      </Blank>
    </div>
  );
}

function Commits({
  distance: { behind, commits },
  branch,
}: Required<Pick<SiteView, 'distance'>> & { branch?: string }) {
  const [all, setAll] = useState(false);
  const shown = all ? commits : commits.slice(0, FEW_COMMITS);
  return (
    <section class="commits" aria-label="Commits">
      <header>
        <h3>{several(behind, 'commit')}</h3>
        {branch && <span class="muted">on {plain(branch)}</span>}
        {commits.length > FEW_COMMITS && (
          <button type="button" class="link" aria-expanded={all} onClick={() => setAll(!all)}>
            {all ? 'Show fewer' : behind > commits.length ? `Show the newest ${commits.length}` : 'Show all'}
          </button>
        )}
      </header>
      <ol>
        {shown.map(({ id, subject, author, time }) => (
          <li key={id}>
            <code>{short(id)}</code>
            <span class="clip">{plain(subject)}</span>
            <span class="muted clip">
              {plain(author)}, <When time={time} />
            </span>
          </li>
        ))}
      </ol>
    </section>
  );
}

function Files({ candidate: { target, unticked, files, bytes }, plan, site, onUntick }: Props & { plan: Plan }) {
  const { project } = useScope();
  const [filter, setFilter] = useState('');
  const [path, setPath] = useState<string>();
  const { changes } = plan;
  const rows = useMemo(() => {
    const wanted = filter.trim().toLowerCase();
    return wanted ? changes.filter((change) => change.path.toLowerCase().includes(wanted)) : changes;
  }, [changes, filter]);
  const ticked = useMemo(() => rows.filter((row) => !unticked.has(row.path)).length, [rows, unticked]);
  const chosen = useMemo(
    () =>
      changes.find((change) => change.path === path) ?? changes.find(({ action }) => action === 'update') ?? changes[0],
    [changes, path],
  );
  const input = chosen && { project: project.id, target: target.name, path: chosen.path };
  const difference = useRead('plannedDifference', input, plan.planId);
  const tick = (paths: readonly string[], on: boolean) => {
    const named = new Set(paths);
    onUntick([...unticked].filter((other) => !named.has(other)).concat(on ? [] : paths));
  };

  return (
    <div class={`card files ${target.outdated || plan.planId !== site.planId ? 'outdated' : ''}`}>
      <div class="listing">
        <header>
          <input
            type="checkbox"
            aria-label={filter ? 'All files that match' : 'All files'}
            checked={ticked === rows.length}
            indeterminate={ticked > 0 && ticked < rows.length}
            onChange={() =>
              tick(
                rows.map((row) => row.path),
                ticked < rows.length,
              )
            }
          />
          <h3>
            {unticked.size > 0 && `${number(files)} of `}
            {several(changes.length, 'file')}
          </h3>
          <span class="muted clip">{describeCounts(site.counts)}</span>
          <span class="size">{size(bytes)}</span>
        </header>
        {(changes.length > FEW_FILES || filter) && (
          <label class="filter">
            <Icon name="search" />
            <input
              type="search"
              aria-label="Filter the files"
              placeholder="Filter"
              value={filter}
              onInput={({ currentTarget }) => setFilter(currentTarget.value)}
            />
          </label>
        )}
        <FileList
          key={filter}
          label="Files in the plan"
          rows={rows}
          chosen={chosen?.path}
          unticked={unticked}
          onChoose={(row) => setPath(row.path)}
          onTick={(row, on) => tick([row.path], on)}
        />
        {rows.length === 0 && <p class="omitted">No file matches.</p>}
      </div>
      <div class="viewer">
        <h3 class="viewer-head clip">{plain(chosen?.path ?? '')}</h3>
        <Loaded reading={difference} waiting="Comparing…">
          {(value) => <DifferenceView difference={value} names={['Now', 'After the deploy']} />}
        </Loaded>
      </div>
    </div>
  );
}
