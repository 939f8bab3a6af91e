import { useState } from 'preact/hooks';
import type { Check, Problem, TargetView } from '../../protocol.ts';
import { ImportOffer } from '../add-target.tsx';
import { Button, Buttons, Field, Form } from '../parts/controls.tsx';
import { Dialog } from '../parts/dialog.tsx';
import { Icon } from '../parts/icon.tsx';
import { Loaded, Notice, ProblemNotice, Prose } from '../parts/messages.tsx';
import { Tool } from '../parts/tool.tsx';
import { useScope } from '../scope.ts';
import { call, useRead } from '../server.ts';

const ICONS = { ok: 'done', warning: 'warning', failed: 'failed', skipped: 'skipped' } as const;

export function SetUpTab({ target }: { target: TargetView }) {
  const { project, start } = useScope();
  return (
    <>
      {project.formerTool && (
        <ImportOffer tool={project.formerTool} onImport={() => start({ kind: 'import', target: '' })} />
      )}
      <div class="card tools">
        <Doctor target={target.name} />
        <Receiver target={target} />
        <ByHand />
      </div>
    </>
  );
}

function Doctor({ target }: { target: string }) {
  const { project } = useScope();
  const [asked, setAsked] = useState(false);
  const checks = useRead('doctor', asked ? { project: project.id, target } : undefined);
  const run = () => {
    setAsked(true);
    checks.again();
  };
  return (
    <Tool
      title="Doctor"
      about="Checks the login, the encryption, the right to write, and whether visitors could fetch private files."
      controls={
        <Button disabled={checks.loading || project.busy} onClick={run}>
          Run doctor
        </Button>
      }
    >
      <Loaded reading={checks} waiting="Checking…">
        {(all) => (
          <ul class="checks">
            {all.map((check) => (
              <CheckLine key={check.name} check={check} />
            ))}
          </ul>
        )}
      </Loaded>
    </Tool>
  );
}

function CheckLine({ check: { name, status, message, cure } }: { check: Check }) {
  return (
    <li>
      <Icon name={ICONS[status]} />
      <strong>
        {name}
        <span class="unseen">: {status}</span>
      </strong>
      <div>
        <Prose text={message} />
        {cure && (
          <p class="muted">
            <Prose text={cure} />
          </p>
        )}
      </div>
    </li>
  );
}

function Receiver({ target: { name, hasReceiver, hasSiteUrl } }: { target: TargetView }) {
  const { project, start } = useScope();
  const [asking, setAsking] = useState(false);
  const close = () => setAsking(false);
  const install = (url?: string) => start({ kind: 'install', target: name, url }).then(close);
  return (
    <Tool
      title="Receiver"
      about={
        hasReceiver
          ? 'Deploys go through the receiver. Updating it also adds the key of this computer.'
          : 'One PHP file on the host, which makes deploys over FTP much faster and lets scripts run there.'
      }
      controls={
        <Button disabled={project.busy} onClick={() => (hasReceiver || hasSiteUrl ? install() : setAsking(true))}>
          {hasReceiver ? 'Update the receiver' : 'Install the receiver'}
        </Button>
      }
    >
      {asking && (
        <Dialog title={`Install the receiver on ${name}`} onClose={close}>
          <Form onSubmit={({ url }) => install(url?.trim())}>
            <Field
              label="Site's address"
              name="url"
              placeholder="https://example.com"
              required
              help="Where visitors see it."
            />
            <Buttons>
              <Button onClick={close}>Cancel</Button>
              <Button submit look="strong">
                Install
              </Button>
            </Buttons>
          </Form>
        </Dialog>
      )}
    </Tool>
  );
}

function ByHand() {
  const input = { project: useScope().project.id };
  const [key, setKey] = useState<{ pem: string; copied: boolean }>();
  const [problem, setProblem] = useState<Problem>();
  const copy = async ({ pem }: { pem: string }) => {
    const copied = await navigator.clipboard.writeText(pem).then(
      () => true,
      () => false,
    );
    setKey({ pem, copied });
  };
  const save = ({ script }: { script: string }) => {
    const href = URL.createObjectURL(new Blob([script], { type: 'application/octet-stream' }));
    Object.assign(document.createElement('a'), { href, download: 'enmuster.php' }).click();
  };
  return (
    <Tool
      title="Install the receiver by hand"
      about="For a host that gives you only a file manager. The steps are at the top of the server file."
      controls={
        <>
          <Button onClick={() => call('serverFile', input).then(save, setProblem)}>Download the server file</Button>
          <Button onClick={() => call('publicKey', input).then(copy, setProblem)}>Copy the public key</Button>
        </>
      }
    >
      {problem && <ProblemNotice problem={problem} />}
      <div role="status">
        {key && (
          <Notice tone={key.copied ? 'good' : 'info'}>
            {key.copied ? 'Copied.' : 'The browser would not copy it, so select it here.'} Save it as a .pem file in the
            receiver's data folder.
            <pre class="reply">{key.pem.trim()}</pre>
          </Notice>
        )}
      </div>
    </Tool>
  );
}
