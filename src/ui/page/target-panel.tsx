import type { TargetView } from '../protocol.ts';
import { go, type Route } from './memory.ts';
import type { Candidate } from './orders.ts';
import { Button } from './parts/controls.tsx';
import { Notice, ProblemNotice, Prose, Waiting, When } from './parts/messages.tsx';
import { QuestionForm } from './question.tsx';
import { useScope } from './scope.ts';
import { HistoryTab } from './tabs/history.tsx';
import { HostTab } from './tabs/host.tsx';
import { PlanTab } from './tabs/plan.tsx';
import { SetUpTab } from './tabs/set-up.tsx';
import { plain } from './words.ts';

const TABS = { plan: 'Plan', history: 'History', host: 'Host', setup: 'Set-up' };
const KEYS = Object.keys(TABS);

interface Props {
  candidate: Candidate;
  route: Route;
  onUntick(paths: readonly string[]): void;
}

export function TargetPanel({ candidate, route, onUntick }: Props) {
  const { project } = useScope();
  const { target } = candidate;
  const tab = KEYS.find((key) => key === route.tab) ?? 'plan';
  const question = project.questions.find((each) => each.background && each.target === target.name);
  const move = ({ key }: KeyboardEvent) => {
    const step = { ArrowRight: 1, ArrowLeft: -1 }[key];
    const next = step && KEYS.at((KEYS.indexOf(tab) + step) % KEYS.length);
    if (!next) return;
    go({ ...route, tab: next });
    document.getElementById(`tab-${next}`)?.focus();
  };
  const isKnown = !question && (target.site || !target.loading);
  return (
    <section class="panel" aria-labelledby="panel-name">
      <h2 id="panel-name" class="panel-name clip">
        {target.name}
      </h2>
      <div class="tabs" role="tablist" aria-label={target.name} onKeyDown={move}>
        {Object.entries(TABS).map(([key, title]) => (
          <button
            key={key}
            id={`tab-${key}`}
            type="button"
            role="tab"
            aria-selected={key === tab}
            aria-controls="tab-panel"
            tabIndex={key === tab ? 0 : -1}
            onClick={() => go({ ...route, tab: key })}
          >
            {title}
          </button>
        ))}
      </div>
      <div id="tab-panel" class="tab-panel" role="tabpanel" aria-labelledby={`tab-${tab}`}>
        {question && (
          <div class="card ask">
            <h3>{target.name} needs your answer</h3>
            <QuestionForm key={question.id} question={question} />
          </div>
        )}
        {!question && !isKnown && <Waiting>Asking {target.name} what is live…</Waiting>}
        {isKnown && <Conditions target={target} />}
        {isKnown && tab === 'plan' && target.site && (
          <PlanTab candidate={candidate} site={target.site} onUntick={onUntick} />
        )}
        {isKnown && tab === 'history' && !['connect', 'interrupted'].includes(target.problem?.kind ?? '') && (
          <HistoryTab target={target} />
        )}
        {isKnown && tab === 'host' && <HostTab target={target} />}
        {!question && tab === 'setup' && <SetUpTab target={target} />}
      </div>
    </section>
  );
}

/** What is amiss with a target, each with its way out. */
function Conditions({ target: { name, site, problem, warnings, builds } }: { target: TargetView }) {
  const { project, start, tell } = useScope();
  const retry = (text: string) => (
    <Button disabled={project.busy} onClick={() => tell('refresh', { target: name })}>
      {text}
    </Button>
  );
  return (
    <>
      {problem?.kind === 'interrupted' ? (
        <Notice tone="info" actions={retry('Connect')}>
          Not connected, since its question was not answered.
        </Notice>
      ) : builds && problem?.kind === 'local-file' ? (
        <Notice tone="info">
          <Prose text={problem.message} />
          <span>Deploy runs the build, and shows you the plan before anything is sent.</span>
        </Notice>
      ) : (
        problem && <ProblemNotice problem={problem} actions={retry('Try again')} />
      )}
      {site?.maintenance && (
        <Notice
          tone="warning"
          actions={
            <Button disabled={project.busy} onClick={() => start({ kind: 'maintenance', target: name, on: false })}>
              Turn off
            </Button>
          }
        >
          Maintenance is on, so visitors may not see the site.
        </Notice>
      )}
      {site?.lock && !site.interrupted && (
        <Notice
          tone="warning"
          icon="lock"
          actions={
            <Button disabled={project.busy} onClick={() => start({ kind: 'unlock', target: name })}>
              Unlock
            </Button>
          }
        >
          <span>
            Locked by {plain(site.lock.who)}, <When time={site.lock.since} />. Their deploy may still be running.
          </span>
        </Notice>
      )}
      {site?.interrupted && (
        <Notice tone="warning">
          The last deploy was cut short, so the site may hold both old and new files. Deploy to finish it, or roll back
          under History.
        </Notice>
      )}
      {site && !site.lock && (site.pendingSteps || site.pendingUpgrades.length > 0) && (
        <Notice tone="warning">Some steps that follow a deploy have yet to succeed. The next deploy runs them.</Notice>
      )}
      {warnings.map((text) => (
        <Notice key={text} tone="warning">
          <Prose text={text} />
        </Notice>
      ))}
    </>
  );
}
