import { useMemo, useState } from 'preact/hooks';
import type { TaskView } from '../protocol.ts';
import { Button, Buttons } from './parts/controls.tsx';
import { Dialog } from './parts/dialog.tsx';
import { DifferenceView } from './parts/difference.tsx';
import { FileList } from './parts/file-list.tsx';
import { Loaded } from './parts/messages.tsx';
import { useScope } from './scope.ts';
import { useRead } from './server.ts';
import { plain, several } from './words.ts';

interface Props {
  target: string;
  paths: readonly string[];
  /** The deploy or rollback that the edits stopped. */
  stopped?: TaskView;
  onClose(): void;
}

/** Files that were edited on the host, each beside the source's version. */
export function EditsDialog({ target, paths, stopped, onClose }: Props) {
  const { project, tell } = useScope();
  const [path, setPath] = useState(paths[0] ?? '');
  const rows = useMemo(() => paths.map((each) => ({ path: each })), [paths.length]);
  const difference = useRead('hostDifference', { project: project.id, target, path });
  return (
    <Dialog wide title={`${several(paths.length, 'file')} edited on ${target}`} onClose={onClose}>
      <div class="card edits">
        {paths.length > 1 && (
          <FileList label="Edited files" rows={rows} chosen={path} onChoose={(row) => setPath(row.path)} />
        )}
        <div class="viewer">
          <h3 class="viewer-head clip">{plain(path)}</h3>
          <Loaded reading={difference} waiting="Fetching the host's version…">
            {(value) => <DifferenceView sideBySide difference={value} names={['On the host', 'Yours']} />}
          </Loaded>
        </div>
      </div>
      <Buttons>
        <span class="muted">
          Pull brings the host's edits into your project.
          {stopped && ' Overwrite replaces them, and keeps them in the backup.'}
        </span>
        {stopped && (
          <Button look="danger" onClick={() => tell('overwrite', { id: stopped.id, target }).then(onClose)}>
            Overwrite
          </Button>
        )}
        <PullButton target={target} onStarted={onClose} />
      </Buttons>
    </Dialog>
  );
}

/** A commit takes the edits by a merge. A plain folder takes them as files. */
export function PullButton({ target, onStarted }: { target: string; onStarted?(): void }) {
  const { project, start } = useScope();
  const site = project.targets.find(({ name }) => name === target)?.site;
  const kind = site && !site.commit ? 'download' : 'pull';
  return (
    <Button
      look={onStarted && 'strong'}
      disabled={project.busy}
      onClick={() => start({ kind, target }).then(onStarted)}
    >
      Pull
    </Button>
  );
}
