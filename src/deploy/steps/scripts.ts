import { EnmusterError, throwIfAborted } from '../../base/errors.ts';
import { nameOf, parentOf } from '../../base/paths.ts';
import { asWritten, runProgram } from '../../base/programs.ts';
import type { Target } from '../../model/target.ts';
import type { ChangeSummary } from '../../plan/summary.ts';
import { valuesOf } from '../../remote/batches.ts';
import type { Job } from '../options.ts';
import type { Session } from '../transaction/session.ts';

const FIRST_LINE_BYTES = 512;

/** What a hook or script is told. It arrives in variables and on standard input, never in the command. */
export interface ScriptInput {
  readonly action: 'push' | 'rollback' | 'maintenance';
  readonly commit?: string;
  readonly previousCommit?: string;
  readonly changes?: readonly Pick<ChangeSummary, 'path' | 'from'>[];
}

export function pathsOf({ changes = [] }: ScriptInput): string[] {
  return changes.flatMap(({ path, from }) => (from === undefined ? [path] : [from, path]));
}

function inputs(target: Target, input: ScriptInput): { env: Record<string, string>; stdin: Buffer } {
  const { action, commit = '', previousCommit = '' } = input;
  const paths = pathsOf(input);
  return {
    env: {
      ENMUSTER_ACTION: action,
      ENMUSTER_TARGET: target.name,
      ENMUSTER_URL: target.connection.display,
      ENMUSTER_COMMIT: commit,
      ENMUSTER_PREVIOUS_COMMIT: previousCommit,
    },
    stdin: Buffer.from(paths.map((path) => `${/[\p{Cc}"]/u.test(path) ? JSON.stringify(path) : path}\n`).join('')),
  };
}

export async function runLocal(
  { target, context, emit }: Job,
  setting: 'before' | 'after',
  input: ScriptInput,
): Promise<void> {
  const { env, stdin } = inputs(target, input);
  for (const command of target.steps[setting]) {
    emit?.({ type: 'phase', phase: 'scripts' });
    const onOutput = (text: string): void => emit?.({ type: 'output', script: setting, text });
    const { signal } = context;
    const status = await runProgram(command, {
      cwd: target.baseFolder,
      env: { ...context.env, ...env },
      stdin,
      signal,
      onOutput,
    });
    throwIfAborted(signal);
    if (status === 0) continue;
    throw new EnmusterError('script', `The "${setting}" command exited with ${status}: ${command}`, {
      target: target.name,
      hint:
        setting === 'before'
          ? 'Nothing was deployed. Mend it, or skip it with --no-verify.'
          : 'The deploy itself is done.',
    });
  }
}

const AFTER_FAILURE = {
  remoteBefore: 'The new release never went live. Mend it and push again.',
  remoteAfter: 'The files are deployed. Mend it and push again, which runs it again, or run `git enmuster rollback`.',
};

export async function runRemote(
  session: Session,
  setting: keyof typeof AFTER_FAILURE,
  input: ScriptInput,
): Promise<void> {
  for (const command of session.target.steps[setting] ?? []) {
    const status = await runOnHost(session, setting, command, '', input);
    if (status === 0) continue;
    throw new EnmusterError('script', `The "${setting}" command exited with ${status}: ${asWritten(command)}`, {
      hint: AFTER_FAILURE[setting],
    });
  }
}

/** Runs a deployed script in its own folder, and returns its exit status. */
export async function runScript(
  session: Session,
  path: string,
  args: readonly string[],
  input: ScriptInput,
): Promise<number> {
  let start: Buffer = Buffer.alloc(0);
  async function consume(chunks: AsyncIterable<Buffer>): Promise<void> {
    start = Buffer.alloc(0);
    for await (const chunk of chunks) if (start.length < FIRST_LINE_BYTES) start = Buffer.concat([start, chunk]);
  }
  valuesOf(await session.transport.download([{ path, consume }]));
  return runOnHost(session, path, [...interpreterOf(path, start), `./${nameOf(path)}`, ...args], parentOf(path), input);
}

/** As the kernel reads a `#!` line, so that a script needs no executable bit and may sit on a `noexec` disk. */
export function interpreterOf(path: string, start: Buffer): string[] {
  const [line = ''] = start
    .toString('utf8', 0, FIRST_LINE_BYTES)
    .replace(/^\uFEFF/, '')
    .split(/\r?\n/);
  if (/^<\?php(\s|$)/i.test(line)) return ['php'];
  const [, program, argument] = /^#!\s*(\S+)\s*(.*?)\s*$/.exec(line) ?? [];
  if (program) return argument ? [program, argument] : [program];
  throw new EnmusterError('script', `${path} can't be run: it is missing, or starts with neither "#!" nor "<?php".`, {
    path,
    hint: 'Give it such a first line, or change the setting that names it.',
  });
}

function runOnHost(
  session: Session,
  script: string,
  command: string | string[],
  folder: string,
  input: ScriptInput,
): Promise<number> {
  const { transport, target, emit } = session;
  if (!transport.run) throw cannotRun(session);
  emit({ type: 'phase', phase: 'scripts' });
  return transport.run({
    command,
    folder,
    ...inputs(target, input),
    onOutput: (text) => emit({ type: 'output', script, text }),
  });
}

function scriptSettings({ steps }: Target): string[] {
  return (['remoteBefore', 'remoteAfter', 'maintenance', 'upgrade'] as const).filter((name) => steps[name]?.length);
}

export function requireScriptSupport(session: Session): void {
  if (!session.transport.run && scriptSettings(session.target).length > 0) throw cannotRun(session);
}

function cannotRun({ target, transport }: Session): EnmusterError {
  const settings =
    scriptSettings(target)
      .map((name) => `"${name}"`)
      .join(' and ') || 'An upgrade script';
  if (transport.capabilities.protocol === 'receiver') {
    return new EnmusterError('config', `${settings} must run on the host, which has disabled PHP's proc_open.`, {
      hint: 'Nothing was changed. Ask the host to take proc_open and proc_close out of disable_functions, or use ssh:// with a shell.',
    });
  }
  return new EnmusterError(
    'config',
    `${settings} must run on the host, which ${transport.capabilities.protocol} can't do.`,
    {
      hint: `Nothing was changed. Use ssh:// with a shell, or run \`git enmuster server install ${target.name} --url SITE_URL\`.`,
    },
  );
}
