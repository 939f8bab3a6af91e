import type { ComponentChildren } from 'preact';
import type { Problem } from '../../protocol.ts';
import type { Reading } from '../server.ts';
import { ago, number, plain } from '../words.ts';
import { Button, Buttons } from './controls.tsx';
import { Icon, type IconName, Spinner } from './icon.tsx';

const NAMED_PATHS = 6;

/** One of our own messages, whose commands stand in backticks. Those and fingerprints are set as code. */
export function Prose({ text }: { text: string }) {
  const parts = text
    .split('\n')
    .map(plain)
    .join('\n')
    .split(/(`[^`]+`|SHA256:[\w+/]{43}|\b[0-9a-f]{64}\b)/);
  return (
    <span class="prose">
      {parts.map((part, index) => (index % 2 ? <code key={index}>{part.replaceAll('`', '')}</code> : part))}
    </span>
  );
}

const ICONS = { info: 'info', warning: 'warning', danger: 'failed', good: 'done' } as const;

interface NoticeProps {
  tone: keyof typeof ICONS;
  icon?: IconName;
  children: ComponentChildren;
  actions?: ComponentChildren;
}

export function Notice({ tone, icon, children, actions }: NoticeProps) {
  return (
    <div class={`notice ${tone}`} role={tone === 'danger' ? 'alert' : undefined}>
      <Icon name={icon ?? ICONS[tone]} />
      <div class="notice-text">{children}</div>
      {actions && <Buttons>{actions}</Buttons>}
    </div>
  );
}

/** What failed, on which files, the server's own words, and what to do next. */
export function ProblemNotice({ problem, actions }: { problem: Problem; actions?: ComponentChildren }) {
  const { message, paths, reply, hint } = problem;
  return (
    <Notice tone="danger" actions={actions}>
      <strong>
        <Prose text={message} />
      </strong>
      {paths.length > 0 && (
        <ul class="paths">
          {paths.slice(0, NAMED_PATHS).map((path) => (
            <li key={path}>{plain(path)}</li>
          ))}
          {paths.length > NAMED_PATHS && <li>and {number(paths.length - NAMED_PATHS)} more</li>}
        </ul>
      )}
      {reply && <pre class="reply">{reply.trim().split(/\r?\n/).map(plain).join('\n')}</pre>}
      {hint && <Prose text={hint} />}
    </Notice>
  );
}

export function Blank({ icon, title, children }: { icon: IconName; title: string; children?: ComponentChildren }) {
  return (
    <div class="blank">
      <Icon name={icon} />
      <h3>{title}</h3>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Waiting({ children }: { children: ComponentChildren }) {
  return (
    <p class="waiting" role="status">
      <Spinner />
      {children}
    </p>
  );
}

/** A reading's value, or why there is none yet. */
export function Loaded<T>(props: { reading: Reading<T>; waiting: string; children(value: T): ComponentChildren }) {
  const { value, problem, loading, again } = props.reading;
  if (problem) return <ProblemNotice problem={problem} actions={<Button onClick={again}>Try again</Button>} />;
  return <>{value === undefined ? loading && <Waiting>{props.waiting}</Waiting> : props.children(value)}</>;
}

export function When({ time }: { time: string }) {
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {ago(time)}
    </time>
  );
}
