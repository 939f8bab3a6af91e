import { useEffect, useState } from 'preact/hooks';
import type { Calls, Input, Output, Problem, WindowState } from '../protocol.ts';

const GONE: Problem = {
  kind: 'other',
  message: 'Enmuster is not answering.',
  hint: 'If it was stopped, run `git enmuster ui` again.',
  paths: [],
};

/** Rejects with a `Problem`. The URL is relative, so it carries the token. */
export async function call<Name extends keyof Calls>(
  name: Name,
  input: Input<Name>,
  signal?: AbortSignal,
): Promise<Output<Name>> {
  const headers = { 'Content-Type': 'application/json' };
  const { ok, body } = await fetch(`api/${name}`, { method: 'POST', headers, body: JSON.stringify(input), signal })
    .then(async (response) => ({ ok: response.ok, body: await response.json() }))
    .catch(() => ({ ok: false, body: GONE }));
  if (ok) return body;
  throw body;
}

export interface Reading<T> {
  readonly value?: T;
  readonly problem?: Problem;
  readonly loading: boolean;
  again(): void;
}

/** The reply to a call that only reads. It is made anew when `input` or `version` changes, and not without `input`. */
export function useRead<Name extends keyof Calls>(
  name: Name,
  input: Input<Name> | undefined,
  version?: unknown,
): Reading<Output<Name>> {
  const [tries, setTries] = useState(0);
  const key = JSON.stringify([input, version, tries]);
  const [reply, setReply] = useState<{ key: string; value?: Output<Name>; problem?: Problem }>();
  useEffect(() => {
    if (!input) return;
    const waiting = new AbortController();
    call(name, input, waiting.signal).then(
      (value) => waiting.signal.aborted || setReply({ key, value }),
      (problem) => waiting.signal.aborted || setReply({ key, problem }),
    );
    return () => waiting.abort();
  }, [key]);
  const current = reply?.key === key ? reply : undefined;
  return { ...current, loading: input !== undefined && !current, again: () => setTries(tries + 1) };
}

/** The server's state, kept up to date. */
export function useWindowState(project: string | undefined): { state?: WindowState; gone?: Problem } {
  const [state, setState] = useState<WindowState>();
  const [gone, setGone] = useState<Problem>();
  const [visible, setVisible] = useState(true);
  useEffect(() => {
    const look = () => setVisible(!document.hidden);
    document.addEventListener('visibilitychange', look);
    return () => document.removeEventListener('visibilitychange', look);
  }, []);
  // A browser allows six connections to a host, so a tab that is hidden and idle gives its own up.
  const wanted = visible || state?.project?.busy === true;
  useEffect(() => {
    if (!wanted) return;
    const events = new EventSource(`events?project=${encodeURIComponent(project ?? '')}`);
    events.onmessage = ({ data }) => {
      setState(JSON.parse(data));
      setGone(undefined);
    };
    events.onerror = () => setGone(GONE);
    return () => events.close();
  }, [project, wanted]);
  return { state, gone };
}
