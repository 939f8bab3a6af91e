import { useEffect, useState } from 'preact/hooks';
import type { Input, Problem, ProjectView } from '../protocol.ts';
import { Activity } from './activity.tsx';
import { AddTarget, Welcome } from './add-target.tsx';
import { DeployBar } from './deploy-bar.tsx';
import { go, type Route } from './memory.ts';
import { useOrders } from './orders.ts';
import { Button, Buttons } from './parts/controls.tsx';
import { Dialog } from './parts/dialog.tsx';
import { ProblemNotice, Waiting } from './parts/messages.tsx';
import { QuestionDialog } from './question.tsx';
import { type Scope, ScopeContext } from './scope.ts';
import { call } from './server.ts';
import { TargetCard } from './target-card.tsx';
import { TargetPanel } from './target-panel.tsx';
import { plain } from './words.ts';

export function ProjectPage({ project, route }: { project: ProjectView; route: Route }) {
  const { id, name, folder, loaded, problem, task, busy } = project;
  const [failure, setFailure] = useState<Problem>();
  const [dialog, setDialog] = useState<'add' | 'remove'>();
  const close = () => setDialog(undefined);
  const orders = useOrders(project);
  const { candidates } = orders;
  const chosen =
    candidates.find(({ target }) => target.name === route.target) ??
    candidates.find(({ target }) => target.on) ??
    candidates[0];
  const here = { project: id, target: chosen?.target.name, tab: route.tab };
  // The form that started an `add` shows why it failed.
  const isInForm = task?.kind === 'add' && task.parts[0]?.problem !== undefined && (dialog === 'add' || !chosen);
  const question = project.questions.find(({ background }) => !background);

  const tell: Scope['tell'] = (name, input) =>
    call(name, { ...input, project: id } as Input<typeof name>).then(() => setFailure(undefined), setFailure);
  const scope: Scope = { project, tell, start: (action) => tell('start', { action }) };

  // Pinned in the address, or flipping a switch would change which target is on show.
  useEffect(() => {
    if (chosen && !route.target && (route.project ?? id) === id) go(here, 'replace');
  }, [chosen?.target.name, route.target]);
  useEffect(() => {
    const refresh = () => call('refresh', { project: id, ifOld: true }).catch(() => {});
    refresh();
    addEventListener('focus', refresh);
    return () => removeEventListener('focus', refresh);
  }, []);

  return (
    <ScopeContext.Provider value={scope}>
      <div class="page">
        <header class="page-head">
          <div>
            <h1 class="clip">{plain(name)}</h1>
            <p class="muted clip">{plain(folder)}</p>
          </div>
          <Buttons>
            {chosen && (
              <Button icon="plus" look="quiet" label="Add target" disabled={busy} onClick={() => setDialog('add')}>
                <span>Add target</span>
              </Button>
            )}
            <Button icon="refresh" look="quiet" label="Refresh" disabled={busy} onClick={() => tell('refresh', {})} />
            <Button
              icon="unlist"
              look="quiet"
              label="Remove from the list"
              disabled={busy}
              onClick={() => setDialog('remove')}
            />
          </Buttons>
        </header>
        {failure && (
          <ProblemNotice problem={failure} actions={<Button onClick={() => setFailure(undefined)}>Dismiss</Button>} />
        )}
        {problem && (
          <ProblemNotice problem={{ hint: 'Mend the file and save it. This page then follows.', ...problem }} />
        )}
        {!loaded && <Waiting>Reading the settings…</Waiting>}
        {loaded && !problem && !chosen && <Welcome />}
        {chosen && (
          <>
            <ul class="targets" aria-label="Targets">
              {candidates.map((candidate) => (
                <TargetCard
                  key={candidate.target.name}
                  candidate={candidate}
                  chosen={candidate === chosen}
                  route={here}
                  onArm={(armed) => orders.arm(candidate.target, armed)}
                />
              ))}
            </ul>
            <TargetPanel
              key={chosen.target.name}
              candidate={chosen}
              route={here}
              onUntick={(paths) => orders.untick(chosen.target.name, paths)}
            />
          </>
        )}
      </div>
      <div class="dock">
        <div aria-live="polite">{task && !isInForm && <Activity key={task.id} task={task} />}</div>
        {chosen && <DeployBar orders={orders} />}
      </div>
      {dialog === 'add' && (
        <Dialog title="Add a target" onClose={close}>
          <AddTarget onAdded={close} />
        </Dialog>
      )}
      {dialog === 'remove' && (
        <Dialog title={`Remove ${plain(name)} from the list?`} onClose={close}>
          <p>Its files, its settings and its sites all stay as they are.</p>
          <Buttons>
            <Button onClick={close}>Cancel</Button>
            <Button look="strong" onClick={() => tell('forgetProject', {}).then(() => go({}))}>
              Remove
            </Button>
          </Buttons>
        </Dialog>
      )}
      {question && <QuestionDialog key={question.id} question={question} />}
    </ScopeContext.Provider>
  );
}
