import { useEffect, useState } from 'preact/hooks';
import type { Problem, ProjectSummary } from '../protocol.ts';
import { go, linkTo, useRoute } from './memory.ts';
import { Button, Buttons, Field, Form } from './parts/controls.tsx';
import { Dialog } from './parts/dialog.tsx';
import { Icon, Spinner } from './parts/icon.tsx';
import { Blank, ProblemNotice, Waiting } from './parts/messages.tsx';
import { ProjectPage } from './project.tsx';
import { call, useWindowState } from './server.ts';
import { plain } from './words.ts';

/** How often "5 minutes ago" is worked out anew. */
const CLOCK_MS = 30_000;

export function App() {
  const route = useRoute();
  const { state, gone } = useWindowState(route.project);
  const [adding, setAdding] = useState(false);
  const [, setNow] = useState(0);
  const project = state?.project;
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), CLOCK_MS);
    return () => clearInterval(timer);
  }, []);
  useEffect(() => {
    const news = project?.questions.length ? 'Question · ' : project?.busy ? 'Working · ' : '';
    document.title = project ? `${news}${project.name} · Enmuster` : 'Enmuster';
  }, [project]);

  return (
    <div class="app">
      <aside class="sidebar" inert={gone !== undefined}>
        <p class="brand">
          <img src="icon.svg" alt="" />
          <span>Enmuster</span>
        </p>
        <nav aria-label="Projects">
          <p class="eyebrow">Projects</p>
          <ul>
            {state?.projects.map((each) => (
              <ProjectLink key={each.id} project={each} current={each.id === project?.id} />
            ))}
          </ul>
          <Button icon="plus" look="quiet" label="Add project" onClick={() => setAdding(true)}>
            <span>Add project</span>
          </Button>
        </nav>
      </aside>
      <main>
        {gone && <ProblemNotice problem={gone} />}
        {state?.problem && <ProblemNotice problem={state.problem} />}
        <div class="project" inert={gone !== undefined}>
          {project && <ProjectPage key={project.id} project={project} route={route} />}
          {!state && !gone && <Waiting>Opening…</Waiting>}
          {state && !project && (
            <Blank icon="folder" title="No projects">
              Add the folder of a site to begin.
            </Blank>
          )}
        </div>
      </main>
      {adding && <AddProject onClose={() => setAdding(false)} />}
    </div>
  );
}

function ProjectLink({ project: { id, name, folder, busy }, current }: { project: ProjectSummary; current: boolean }) {
  return (
    <li>
      <a href={linkTo({ project: id })} aria-current={current ? 'page' : undefined} title={plain(folder)}>
        {busy ? <Spinner /> : <Icon name="folder" />}
        <span class="clip">{plain(name)}</span>
        {busy && <span class="unseen">, at work</span>}
      </a>
    </li>
  );
}

function AddProject({ onClose }: { onClose(): void }) {
  const [problem, setProblem] = useState<Problem>();
  const add = ({ folder = '' }) =>
    call('addProject', { folder }).then(({ id }) => {
      go({ project: id });
      onClose();
    }, setProblem);
  return (
    <Dialog title="Add a project" onClose={onClose}>
      <Form onSubmit={add}>
        <Field
          label="Folder"
          name="folder"
          placeholder="~/sites/bakery"
          required
          help="Where the site's files are on this computer. Add only a folder that you trust: its settings can run commands."
        />
        {problem && <ProblemNotice problem={problem} />}
        <Buttons>
          <Button onClick={onClose}>Cancel</Button>
          <Button submit look="strong">
            Add
          </Button>
        </Buttons>
      </Form>
    </Dialog>
  );
}
