import { EnmusterError, type ErrorKind, type ErrorReason } from '../../base/errors.ts';
import { quotePage } from '../../net/http.ts';

export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** The start of the body, unless the request read it itself. */
  readonly text: string;
}

/** 202 only promises, and 207 to a write lists what failed. */
export function isDone({ status }: Reply): boolean {
  return status === 200 || status === 201 || status === 204;
}

export function isMissing({ status }: Reply): boolean {
  return status === 404 || status === 410;
}

export function isRedirect({ status }: Reply): boolean {
  return [301, 302, 303, 307, 308].includes(status);
}

export function headerOf({ headers }: Reply, name: string): string {
  return [headers[name] ?? []].flat().join(', ');
}

export function quote(reply: Reply): string {
  return isRedirect(reply)
    ? `${quotePage(reply.status, '')}: ${headerOf(reply, 'location')}`
    : quotePage(reply.status, reply.text);
}

const NOT_NOW = [408, 423, 425, 429, 502, 503, 504];

const HINTS: Readonly<Record<number, string>> = {
  403: 'Check that this login may read and write there.',
  405: 'Check that WebDAV is switched on for this URL, with writing allowed.',
  409: 'Its folder is missing, or is a file. On lighttpd it must not be a link either: use the URL of the real folder.',
  412: 'Something is there already.',
  413: "Raise the server's limit on a request's size (LimitRequestBody, client_max_body_size).",
  423: 'Another WebDAV client holds a lock on it.',
  507: 'Free some space on the host, or lower "backups".',
};

export function expectDone(reply: Reply, action: string, path: string): void {
  if (!isDone(reply)) throw refusal('upload', action, path, reply);
}

export function refusal(kind: ErrorKind, action: string, path: string, reply: Reply): EnmusterError {
  const { status } = reply;
  const reason: ErrorReason | undefined = status === 507 ? 'full' : NOT_NOW.includes(status) ? 'transient' : undefined;
  const hint = isRedirect(reply)
    ? "Switch off the server's redirects for this URL: they are not followed."
    : HINTS[status];
  return new EnmusterError(kind, `Could not ${action} ${path || "the site's root"}.`, {
    path,
    reply: quote(reply),
    reason,
    hint,
  });
}
