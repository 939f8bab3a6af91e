import { useState } from 'preact/hooks';
import { useKept } from './memory.ts';
import type { Candidate, Orders } from './orders.ts';
import { Switch } from './parts/controls.tsx';
import { Icon } from './parts/icon.tsx';
import { useScope } from './scope.ts';
import { listed, several, size } from './words.ts';

export function DeployBar({ orders: { candidates, disarm } }: { orders: Orders }) {
  const { project, start } = useScope();
  const [test, setTest] = useKept('test', false);
  const [sending, setSending] = useState(false);
  // A test changes nothing, so a live target needs no arming for it.
  const wanted = candidates.filter(({ on, target }) => on || (test && target.live));
  const isSettling = wanted.some(({ target, order }) => target.site && !order);
  // A group goes whole or not at all, so a member with no plan holds the others back.
  const member = (name: string) => wanted.find(({ target }) => target.name === name);
  const held = project.groups
    .filter((names) => names.every(member) && names.some((name) => !member(name)?.order))
    .flat();
  const going = wanted.filter(
    ({ target, order, hasWork, unticked }) => order && !held.includes(target.name) && (hasWork || unticked.size === 0),
  );
  const ready = !project.busy && !sending && !isSettling && going.some(({ hasWork }) => hasWork);

  const deploy = async ({ detail: clicks }: MouseEvent) => {
    if (!ready || clicks > 1) return;
    setSending(true);
    if (!test) disarm();
    await start({ kind: 'deploy', dryRun: test, orders: going.flatMap(({ order }) => order ?? []) });
    setSending(false);
  };

  const [headline, detail] = project.busy
    ? ['Working…', 'You can close this tab: the work goes on.']
    : isSettling
      ? ['Working out the plan…', '']
      : caption({ all: candidates, wanted, going, held }, test);
  return (
    <section class="deploy-bar" aria-label="Deploying">
      <div id="deploy-caption" class="caption">
        <strong>{headline}</strong> <span class="muted">{detail}</span>
      </div>
      <Switch tone="test" on={test} disabled={project.busy} onChange={setTest}>
        Test
      </Switch>
      <button
        type="button"
        class={`deploy ${test ? 'test' : ''}`}
        aria-disabled={!ready}
        aria-describedby="deploy-caption"
        onClick={deploy}
      >
        <Icon name={test ? 'flask' : 'up'} />
        Deploy
      </button>
    </section>
  );
}

interface LineUp {
  readonly all: readonly Candidate[];
  /** Switched on, or armed. */
  readonly wanted: readonly Candidate[];
  readonly going: readonly Candidate[];
  /** The members of groups that can't go. */
  readonly held: readonly string[];
}

/** What pressing the button would do, or why it would do nothing. */
function caption({ all, wanted, going, held }: LineUp, test: boolean): [string, string] {
  const names = (some: readonly Candidate[]) => listed(some.map(({ target }) => target.name));
  const working = going.filter(({ hasWork }) => hasWork);
  const unplanned = wanted.filter(({ order }) => !order);
  const waiting = all.filter((each) => !wanted.includes(each) && each.order && each.hasWork);
  const [unarmed, off] = [waiting.filter(({ target }) => target.live), waiting.filter(({ target }) => !target.live)];
  const together = held.length > 0 && `${listed([...new Set(held)])} go together, or not at all.`;
  const locked = working.filter(({ target: { site } }) => site?.lock && !site.interrupted);

  if (working.length === 0) {
    const steps = [unarmed.length > 0 && `arm ${names(unarmed)}`, off.length > 0 && `switch on ${names(off)}`];
    const advice = waiting.length > 0 ? `To deploy, ${steps.filter(Boolean).join(', or ')}.` : '';
    if (unplanned.length > 0) return [`No plan for ${names(unplanned)} yet`, together || advice];
    if (wanted.some(({ unticked }) => unticked.size > 0)) return ['No file is ticked', advice];
    if (wanted.length > 0)
      return [`Nothing to deploy to ${names(wanted)}`, advice || 'New commits show up by themselves.'];
    if (advice) return [off.length > 0 ? 'No target is switched on' : 'No target is armed', advice];
    return [all.some(({ order }) => order) ? 'Nothing to deploy' : 'No plan yet', ''];
  }
  const sum = (key: 'files' | 'bytes') => working.reduce((count, each) => count + each[key], 0);
  const facts = [
    sum('files') > 0 && `${several(sum('files'), 'change')}${sum('bytes') > 0 ? `, ${size(sum('bytes'))}` : ''}.`,
    test ? 'Nothing will be changed.' : working.some(({ target }) => target.builds) && 'The build runs first.',
    unarmed.length > 0 && `Not armed: ${names(unarmed)}.`,
    off.length > 0 && `Switched off: ${names(off)}.`,
    unplanned.length > 0 && `Left out, with no plan: ${names(unplanned)}.`,
    together,
    locked.length > 0 && `Locked: ${names(locked)}.`,
  ];
  return [`${test ? 'Test run for' : 'Ready for'} ${names(working)}`, facts.filter(Boolean).join(' ')];
}
