import { useMemo, useState } from 'preact/hooks';
import type { Answer, Question } from '../protocol.ts';
import { Button, Buttons, Field, Form } from './parts/controls.tsx';
import { Dialog } from './parts/dialog.tsx';
import { FileList } from './parts/file-list.tsx';
import { Notice, Prose } from './parts/messages.tsx';
import { useScope } from './scope.ts';
import { number, plain } from './words.ts';

export function QuestionDialog({ question }: { question: Question }) {
  const { project, tell } = useScope();
  const isAdding = project.busy && project.task?.kind === 'add';
  return (
    <Dialog
      title={`${isAdding ? 'Setting up' : 'A question about'} ${question.target}`}
      describedBy={`question-${question.id}`}
      onClose={() => tell('answer', { id: question.id })}
    >
      <QuestionForm question={question} />
    </Dialog>
  );
}

/** Any question that the command would ask on a terminal. Nothing here knows what it is about. */
export function QuestionForm({ question }: { question: Question }) {
  const { project, tell } = useScope();
  const { id, kind, text, preamble } = question;
  const [sent, setSent] = useState(false);
  const [unticked, setUnticked] = useState<ReadonlySet<string>>(new Set());
  const choices = question.kind === 'pick' ? question.choices : [];
  // Indented lines are quoted settings, and stay together.
  const all = text.match(/(^ .*\n?)+|^.+/gm)?.map((paragraph) => paragraph.trimEnd()) ?? [];
  const lead = (kind === 'pick' ? all.at(-1) : all[0]) ?? '';
  const paragraphs = kind === 'text' || kind === 'secret' ? all.slice(1) : all;
  // Enter takes the offers of `add`, as on a terminal. Cancelling would cost all the answers so far.
  const leansToYes = question.kind === 'confirm' ? question.suggestion === true : project.task?.kind === 'add';
  const rows = useMemo(() => choices.map(({ label }) => ({ path: label })), [id]);
  const answer = async (given?: Answer) => {
    if (sent) return;
    setSent(true);
    await tell('answer', { id, answer: given });
  };
  const submit = ({ typed = '' }) => {
    if (kind !== 'pick') return answer(kind === 'confirm' || typed);
    return answer(choices.filter(({ label }) => !unticked.has(label)).map(({ value }) => value));
  };
  return (
    <Form onSubmit={submit}>
      <div id={`question-${id}`} class="explanation">
        {preamble.map((line) => (
          <Notice key={line} tone="info">
            <Prose text={line} />
          </Notice>
        ))}
        {paragraphs.map((paragraph) => (
          <p key={paragraph} class={paragraph === lead ? 'question' : /^\s/.test(paragraph) ? 'verbatim' : ''}>
            <Prose text={paragraph.replace(/^ {2}/gm, '')} />
          </p>
        ))}
      </div>
      {kind === 'secret' && (
        <Field label={plain(lead)} name="typed" secret help="It is kept in memory only, until Enmuster stops." />
      )}
      {question.kind === 'text' && <Field label={plain(lead)} name="typed" initial={question.suggestion} />}
      {kind === 'pick' && (
        <div class="card">
          <FileList
            label="Choices"
            rows={rows}
            unticked={unticked}
            onTick={({ path }, ticked) =>
              setUnticked(new Set(ticked ? [...unticked].filter((other) => other !== path) : [...unticked, path]))
            }
          />
        </div>
      )}
      <Buttons>
        {kind === 'pick' && (
          <span class="muted">
            {number(rows.length - unticked.size)} of {number(rows.length)} ticked
          </span>
        )}
        <Button suggested={!leansToYes} onClick={() => answer(kind === 'confirm' ? false : undefined)}>
          {kind === 'confirm' ? 'No' : 'Cancel'}
        </Button>
        <Button submit look="strong" suggested={leansToYes}>
          {kind === 'confirm' ? 'Yes' : 'Continue'}
        </Button>
      </Buttons>
    </Form>
  );
}
