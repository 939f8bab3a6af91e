import type { SiteView } from '../protocol.ts';
import { linkTo, type Route } from './memory.ts';
import type { Candidate } from './orders.ts';
import { Switch } from './parts/controls.tsx';
import { Spinner } from './parts/icon.tsx';
import { When } from './parts/messages.tsx';
import { useScope } from './scope.ts';
import { plain, several, short, total } from './words.ts';

interface Props {
  candidate: Candidate;
  chosen: boolean;
  route: Route;
  onArm(armed: boolean): void;
}

export function TargetCard({ candidate: { target, on, order }, chosen, route, onArm }: Props) {
  const { project, tell } = useScope();
  const { name, url, live, site, problem, loading } = target;
  const asks = project.questions.some((question) => question.target === name && question.background);
  return (
    <li class={`card target ${chosen ? 'chosen' : ''} ${live && on ? 'armed' : ''}`}>
      <div class="target-head">
        <a class="clip" href={linkTo({ ...route, target: name })} aria-current={chosen}>
          {name}
        </a>
        {live && <span class="badge">Live</span>}
        {live ? (
          <Switch
            label={`Arm ${name}`}
            tone="danger"
            on={on}
            disabled={project.busy || (!order && !on)}
            onChange={onArm}
          >
            {on ? 'Armed' : 'Arm'}
          </Switch>
        ) : (
          <Switch
            label={`Switch on ${name}`}
            on={on}
            disabled={project.busy}
            onChange={(next) => tell('switchTarget', { target: name, on: next })}
          >
            {on ? 'On' : 'Off'}
          </Switch>
        )}
      </div>
      <p class="url clip">{plain(url)}</p>
      <div class="on-air">
        {site && <OnAir site={site} />}
        {problem && !asks && <p class="muted two-lines">{plain(problem.message.split('\n')[0] ?? '')}</p>}
      </div>
      <p class="pills">
        {asks && <span class="pill warning">Needs your answer</span>}
        {problem && order && <span class="pill info">Not built yet</span>}
        {problem && !order && !loading && (
          <span class={`pill ${problem.kind === 'interrupted' ? '' : 'danger'}`}>
            {['connect', 'interrupted'].includes(problem.kind) ? 'Not connected' : 'No plan'}
          </span>
        )}
        {site && <Standing site={site} builds={target.builds} />}
        {site?.lock && <span class="pill warning">Locked</span>}
        {site?.maintenance && <span class="pill warning">Maintenance</span>}
        {site?.interrupted && <span class="pill danger">Interrupted</span>}
        {loading && !asks && (
          <span class="checking">
            <Spinner />
            {site ? <span class="unseen">Checking…</span> : 'Connecting…'}
          </span>
        )}
      </p>
    </li>
  );
}

function OnAir({ site: { deployed, deployedCommit, byOtherTool } }: { site: SiteView }) {
  if (!deployed && !deployedCommit && !byOtherTool) return <p class="muted">Nothing has been deployed here yet.</p>;
  const commit = deployed?.commit ?? deployedCommit;
  return (
    <>
      <p class="clip">
        {commit && <code>{plain(short(commit))}</code>}{' '}
        {plain(deployed?.subject ?? (commit || !deployed ? '' : `Deploy ${deployed.id}`))}
      </p>
      {deployed ? (
        <p class="muted clip">
          {deployed.kind === 'rollback' ? 'Rolled back ' : deployed.partial && 'In part, '}
          <When time={deployed.time} /> by {plain(deployed.who)}
        </p>
      ) : (
        <p class="muted">Deployed by another tool</p>
      )}
    </>
  );
}

function Standing({ site, builds }: { site: SiteView; builds: boolean }) {
  const { upToDate, distance, counts, commit, deployed, deployedCommit } = site;
  if (upToDate) return <span class="pill good">{builds && !commit ? 'Has the last build' : 'Up to date'}</span>;
  const files = several(total(counts), 'file');
  if (!deployed && !deployedCommit) return <span class="pill info">{files} to send</span>;
  if (distance?.ahead) return <span class="pill warning">{several(distance.ahead, 'commit')} ahead of you</span>;
  // After a deploy of some files, the commits are counted from the last whole one, which says little.
  const commits = deployedCommit && !deployed?.partial && distance?.behind;
  return <span class="pill info">{commits ? several(commits, 'commit') : files} behind</span>;
}
