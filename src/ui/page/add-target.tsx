import { useEffect, useState } from 'preact/hooks';
import { go } from './memory.ts';
import { Button, Buttons, Field, Form } from './parts/controls.tsx';
import { Spinner } from './parts/icon.tsx';
import { Notice, ProblemNotice } from './parts/messages.tsx';
import { useScope } from './scope.ts';

export function Welcome() {
  const { project, start } = useScope();
  return (
    <section class="card welcome">
      <h2>Where should this site go?</h2>
      <p class="muted">
        Enmuster tries the login first. Nothing is sent until you have seen the plan and pressed Deploy.
      </p>
      {project.formerTool && (
        <ImportOffer tool={project.formerTool} onImport={() => start({ kind: 'import', target: '' })} />
      )}
      <AddTarget />
    </section>
  );
}

export function ImportOffer({ tool, onImport }: { tool: string; onImport(): void }) {
  return (
    <Notice tone="info" actions={<Button onClick={onImport}>Import</Button>}>
      This project has settings for {tool}. Enmuster can take them over.
    </Notice>
  );
}

/** The first answers of `add`. It asks for the rest itself, and the form stays filled in until it has succeeded. */
export function AddTarget({ onAdded }: { onAdded?(): void }) {
  const { project, start } = useScope();
  const { task, targets } = project;
  const [earlier] = useState(task?.id);
  const part = task?.kind === 'add' && (task.id !== earlier || !onAdded) ? task.parts[0] : undefined;
  useEffect(() => {
    if (!part?.outcome || !onAdded) return;
    go({ project: project.id, target: part.target });
    onAdded();
  }, [part?.outcome !== undefined]);

  const add = (fields: Record<string, string>) => {
    const given = (name: string) => fields[name]?.trim() || undefined;
    const [branch, source, key] = ['branch', 'source', 'key'].map(given);
    const settings = { url: given('url') ?? '', branch, source, key, live: given('live') ? true : undefined };
    return start({ kind: 'add', target: given('name') ?? '', settings });
  };
  return (
    <Form onSubmit={add}>
      <Field
        label="Host's address"
        name="url"
        required
        placeholder="sftp://user@example.com/public_html"
        help={
          <>
            As your host gave it, with the site's folder at the end. It starts with <code>sftp://</code>,{' '}
            <code>ssh://</code>, <code>ftp://</code>, <code>ftpes://</code> or <code>davs://</code>. You are asked for
            the password next.
          </>
        }
      />
      <Field
        label="Name"
        name="name"
        required
        initial={['production', 'staging'].find((name) => !targets.some((target) => target.name === name))}
      />
      <label class="tick">
        <input type="checkbox" name="live" />
        <span>
          This is a live site <small>It has to be armed before each deploy.</small>
        </span>
      </label>
      <details>
        <summary>More settings</summary>
        <div class="form">
          <Field label="Branch" name="branch" help="Without one, whatever is checked out." />
          <Field label="Folder to deploy" name="source" help="Without one, the whole project." />
          <Field label="SSH key file" name="key" help="Without one, your agent's keys and the usual files." />
        </div>
      </details>
      {part?.problem && part.problem.kind !== 'interrupted' && <ProblemNotice problem={part.problem} />}
      <Buttons>
        <Button submit look="strong" disabled={project.busy}>
          {part && project.busy && <Spinner />}
          Connect
        </Button>
      </Buttons>
    </Form>
  );
}
