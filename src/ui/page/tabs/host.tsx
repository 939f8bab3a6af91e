import type { ComponentChildren } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Output, TargetView } from '../../protocol.ts';
import { EditsDialog, PullButton } from '../edits.tsx';
import { Button, Switch } from '../parts/controls.tsx';
import { FileList, type FileRow } from '../parts/file-list.tsx';
import { Loaded, Notice, Prose } from '../parts/messages.tsx';
import { Tool } from '../parts/tool.tsx';
import { useScope } from '../scope.ts';
import { useRead } from '../server.ts';
import { plain, several } from '../words.ts';

export function HostTab({ target }: { target: TargetView }) {
  const { project, start } = useScope();
  const { name, site, hasMaintenance, problem } = target;
  const { busy } = project;
  return (
    <div class="card tools">
      {site && !site.deployed && !site.deployedCommit ? (
        <Tool
          title="Is the site on the host already?"
          about="Adopt it: the files that match count as deployed, so the first deploy sends only the rest. No file is changed."
          controls={
            <Button disabled={busy} onClick={() => start({ kind: 'catchup', target: name })}>
              Adopt
            </Button>
          }
        />
      ) : (
        <Compare target={name} version={site?.deployed?.id} damaged={problem?.kind === 'state'} />
      )}
      <Tool
        title="Maintenance"
        about={
          hasMaintenance ? (
            'Closes the site to visitors. Turned on here, it stays on through deploys.'
          ) : (
            <Prose text="To close the site to visitors from here, set `maintenanceFile` or `maintenance` in `.enmuster.env`." />
          )
        }
        controls={
          <Switch
            label="Maintenance"
            tone="warning"
            on={site?.maintenance ?? false}
            disabled={busy || !site || target.outdated || !(hasMaintenance || site.maintenance)}
            onChange={(on) => start({ kind: 'maintenance', target: name, on })}
          >
            {site?.maintenance ? 'On' : 'Off'}
          </Switch>
        }
      />
      <Tool
        title="Lock"
        about={`One deploy at a time can change a site. ${site?.lock ? `${plain(site.lock.who)} holds the lock.` : site ? 'Nobody holds the lock.' : ''}`}
        controls={
          <Button disabled={busy || (site && !site.lock)} onClick={() => start({ kind: 'unlock', target: name })}>
            Unlock
          </Button>
        }
      />
    </div>
  );
}

function Compare({ target, version, damaged }: { target: string; version?: string; damaged: boolean }) {
  const { project, start } = useScope();
  const [checksum, setChecksum] = useState(false);
  const [asked, setAsked] = useState<{ checksum: boolean }>();
  const result = useRead('compare', asked && { project: project.id, target, ...asked }, version);
  const repair = (
    <Button look="strong" disabled={project.busy} onClick={() => start({ kind: 'repair', target, checksum, ...asked })}>
      Repair
    </Button>
  );
  const compare = () => {
    setAsked({ checksum });
    result.again();
  };
  return (
    <Tool
      title="Compare with the host"
      about="Finds deployed files that have been changed or removed on the host."
      controls={
        <>
          <label class="tick">
            <input type="checkbox" checked={checksum} onChange={() => setChecksum(!checksum)} />
            Check every byte
          </label>
          {result.loading ? (
            <Button onClick={() => setAsked(undefined)}>Stop</Button>
          ) : (
            <Button disabled={project.busy} onClick={compare}>
              Compare
            </Button>
          )}
          {damaged && repair}
        </>
      }
    >
      <Loaded reading={result} waiting="Comparing…">
        {(found) => (
          <Findings target={target} found={found}>
            {repair}
          </Findings>
        )}
      </Loaded>
    </Tool>
  );
}

function Findings({
  target,
  found,
  children,
}: {
  target: string;
  found: Output<'compare'>;
  children: ComponentChildren;
}) {
  const { checked, missing, changed, unknown, differs } = found;
  const [reviewing, setReviewing] = useState(false);
  const rows = useMemo(
    (): FileRow[] => [
      ...changed.map((path) => ({ path, action: 'update' as const })),
      ...missing.map((path) => ({ path, action: 'delete' as const, tag: 'Missing' })),
      ...unknown.map((path) => ({ path, tag: 'Unknown' })),
    ],
    [found],
  );
  const count = missing.length + changed.length;
  const others = unknown.length > 0 && ' Unknown files were never deployed, and Repair leaves them alone.';
  const actions = (
    <>
      {changed.length > 0 && <Button onClick={() => setReviewing(true)}>Review the edits</Button>}
      <PullButton target={target} />
      {children}
    </>
  );
  return (
    <>
      {differs ? (
        <Notice tone="warning" actions={actions}>
          <strong>{count > 0 ? `The host differs in ${several(count, 'file')}.` : 'The host differs.'}</strong>
          <span>Repair sends what was deployed again. Pull brings the host's changes into your project.{others}</span>
        </Notice>
      ) : (
        <Notice tone="good">
          The host matches what was deployed: {several(checked, 'file')} checked.
          {others && ' Those below were never deployed.'}
        </Notice>
      )}
      {rows.length > 0 && (
        <div class="card">
          <FileList label="What differs" rows={rows} />
        </div>
      )}
      {reviewing && <EditsDialog target={target} paths={changed} onClose={() => setReviewing(false)} />}
    </>
  );
}
