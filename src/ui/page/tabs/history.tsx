import { useState } from 'preact/hooks';
import type { DeploySummary, TargetView } from '../../protocol.ts';
import { Button, Buttons, Switch } from '../parts/controls.tsx';
import { Dialog } from '../parts/dialog.tsx';
import { FileList } from '../parts/file-list.tsx';
import { Icon } from '../parts/icon.tsx';
import { Blank, Loaded, When } from '../parts/messages.tsx';
import { useScope } from '../scope.ts';
import { useRead } from '../server.ts';
import { describeCounts, plain, several, short } from '../words.ts';

/** The site as it was before the first deploy. */
const BEGINNING = { id: '0' } as const;

type Goal = DeploySummary | typeof BEGINNING;

export function HistoryTab({ target }: { target: TargetView }) {
  const { project } = useScope();
  const history = useRead('history', { project: project.id, target: target.name }, target.site?.deployed?.id);
  const [goal, setGoal] = useState<Goal>();
  return (
    <>
      <Loaded reading={history} waiting="Reading the history…">
        {(deploys) =>
          deploys.length === 0 ? (
            <div class="card">
              <Blank icon="clock" title="No deploys yet">
                Each deploy is listed here, with its files and a way back.
              </Blank>
            </div>
          ) : (
            <ol class="card history" aria-label="Deploys">
              {deploys.map((deploy) => (
                <Entry key={deploy.id} target={target} deploy={deploy} onRollBack={() => setGoal(deploy)} />
              ))}
              {reachesBeginning(deploys) && (
                <li class="entry beginning">
                  <span class="muted">Before the first deploy</span>
                  <Button
                    label="Roll back to before the first deploy"
                    disabled={project.busy}
                    onClick={() => setGoal(BEGINNING)}
                  >
                    Roll back
                  </Button>
                </li>
              )}
            </ol>
          )
        }
      </Loaded>
      {goal && <RollbackDialog target={target} goal={goal} onClose={() => setGoal(undefined)} />}
    </>
  );
}

/** Offered only while the first deploy is the last, as the way out of one that went to the wrong place. */
function reachesBeginning(deploys: readonly DeploySummary[]): boolean {
  return deploys.length === 1 && deploys[0]?.id === '1' && deploys[0].kind === 'push';
}

function Entry({ target, deploy, onRollBack }: { target: TargetView; deploy: DeploySummary; onRollBack(): void }) {
  const { project } = useScope();
  const { id, kind, commit, who, time, counts, partial, restorable } = deploy;
  // A half-switched site stands at no deploy, and the way out is back to the last whole one.
  const current = deploy.current && !target.site?.interrupted;
  const [open, setOpen] = useState(false);
  const files = useRead('deployFiles', open ? { project: project.id, target: target.name, id } : undefined);
  return (
    <li>
      <div class="entry">
        <button type="button" class="entry-text" aria-expanded={open} onClick={() => setOpen(!open)}>
          <Icon name="chevron" />
          <span class="entry-id">{plain(id)}</span>
          <span class="entry-lines">
            <strong class="clip">{titleOf(deploy)}</strong>{' '}
            <span class="muted">
              {commit && <code>{plain(short(commit))}</code>} <When time={time} /> by {plain(who)} ·{' '}
              {describeCounts(counts) || 'no file changed'}
            </span>
          </span>
        </button>
        {partial && <span class="pill warning">In part</span>}
        {current && <span class="pill good">On the site now</span>}
        {restorable && !current && kind !== 'rollback' && (
          <Button label={`Roll back to deploy ${id}`} disabled={project.busy} onClick={onRollBack}>
            Roll back
          </Button>
        )}
        {!restorable && !current && !partial && kind !== 'rollback' && <span class="muted small">No backup</span>}
      </div>
      {open && (
        <div class="entry-files">
          <Loaded reading={files} waiting="Listing the files…">
            {({ from, changes }) => (
              <>
                <FileList label={`Files of deploy ${id}`} rows={changes} />
                {from === 'git' && (
                  <p class="omitted">
                    From Git, as the host has no list for this deploy. Excluded files are named too.
                  </p>
                )}
                {from === 'nowhere' && <p class="omitted">The host has no list for this deploy.</p>}
                {from === 'journal' && changes.length === 0 && <p class="omitted">It changed no file.</p>}
              </>
            )}
          </Loaded>
        </div>
      )}
    </li>
  );
}

function nameOf(id: string | undefined): string {
  return id === BEGINNING.id ? 'before the first deploy' : `deploy ${id}`;
}

function titleOf({ kind, subject, restored }: DeploySummary): string {
  if (kind === 'push') return plain(subject ?? 'Deploy');
  const what = {
    rollback: `Rolled back to ${nameOf(restored)}`,
    catchup: 'Recorded',
    repair: 'Repaired',
    clean: 'Cleaned',
  }[kind];
  return plain(subject && (kind === 'catchup' || kind === 'rollback') ? `${what}: ${subject}` : what);
}

function RollbackDialog({ target, goal, onClose }: { target: TargetView; goal: Goal; onClose(): void }) {
  const { project, start } = useScope();
  const { name, live } = target;
  const plan = useRead('rollbackPlan', { project: project.id, target: name, to: goal.id });
  const [armed, setArmed] = useState(false);
  const rollBack = () => start({ kind: 'rollback', target: name, to: goal.id, live: armed }).then(onClose);
  return (
    <Dialog title={`Roll ${name} back to ${nameOf(goal.id)}?`} onClose={onClose}>
      <p>
        {'time' in goal ? (
          <>
            The site goes back to <strong>{titleOf(goal)}</strong>, deployed <When time={goal.time} />.
          </>
        ) : (
          "The deployed files go, and the host's own come back."
        )}{' '}
        What upgrade scripts did is not undone.
      </p>
      <Loaded reading={plan} waiting="Working out what would change…">
        {(rows) => (
          <div class="card">
            <h3 class="viewer-head">{several(rows.length, 'file')} would change</h3>
            <FileList label="Files that would change" rows={rows} />
          </div>
        )}
      </Loaded>
      <Buttons>
        {live && (
          <Switch tone="danger" on={armed} onChange={setArmed}>
            Arm this live site
          </Switch>
        )}
        <Button onClick={onClose}>Cancel</Button>
        <Button look="strong" disabled={!plan.value || (live && !armed)} onClick={rollBack}>
          Roll back
        </Button>
      </Buttons>
    </Dialog>
  );
}
