import { EnmusterError, type ErrorKind, type ErrorReason } from '../../base/errors.ts';
import { FULL, IN_USE } from '../refusals.ts';
import { type Reply, textOf } from './replies.ts';

/** All that vsftpd, Pure-FTPd and ProFTPD say when the disk fills in the middle of a write. */
const SHORT_WRITE = /Failure writing to local file|Error during write to file|Transfer aborted\. Input\/output error/;
const ABSENT = /no such|not found|not exist|n't exist|cannot find/i;
const DENIED = /denied|permission|forbidden|prohibited|not (allowed|permitted)|no access/i;
const FAULTY = /input\/output|i\/o error|too many|stale|allocate|try again|temporar|timed out/i;
const LASTING = /not empty|exists|(not|is) a directory|invalid (argument|cross)|too long|read-only/i;
const CROWDED =
  /too many|maximum|max\.? (users|clients|conn)|limit|already (connected|logged)|connections|try (again )?later/i;

/** A reply's words without the paths that it echoes, which may hold any word. */
function wordsOf(reply: Reply, ...paths: string[]): string {
  const withoutPaths = paths.reduce(
    (text, path) => text.replaceAll(path.startsWith('/') ? path : `/${path}`, '/'),
    textOf(reply),
  );
  return withoutPaths.replace(/(?<=^|[\s'"])\/\S*/g, '');
}

/** Whether a reply is one that a missing `path` could get. It is no proof: many servers answer all failures alike. */
export function fitsAbsence(reply: Reply, path: string): boolean {
  const words = wordsOf(reply, path);
  if (reply.code < 500 || reply.code === 530) return false;
  if (ABSENT.test(words)) return true;
  if (IN_USE.test(words)) return false;
  return reply.code === 550 && !DENIED.test(words) && !FAULTY.test(words) && !/(regular|plain) file/i.test(words);
}

/** Whether a refused login means "not one more", rather than "wrong password". */
export function isCrowded(reply: Reply): boolean {
  const text = textOf(reply);
  return reply.code < 500 || (CROWDED.test(text) && !/incorrect|password|fail|attempts/i.test(text));
}

function reasonOf(reply: Reply, words: string): ErrorReason | undefined {
  if (reply.code === 452 || reply.code === 552 || FULL.test(words) || SHORT_WRITE.test(words)) return 'full';
  // Pure-FTPd and ProFTPD give lasting failures the codes of passing ones. A file in use needs no new connection.
  const lasting = [ABSENT, DENIED, LASTING, IN_USE].some((pattern) => pattern.test(words));
  return reply.code >= 400 && reply.code < 500 && !lasting ? 'transient' : undefined;
}

/** The error for a refused command. `action` completes "Could not … `path`"; `others` are its other paths. */
export function refusal(
  kind: ErrorKind,
  action: string,
  path: string,
  reply: Reply,
  others: readonly string[] = [],
): EnmusterError {
  const words = wordsOf(reply, path, ...others);
  const reason = reasonOf(reply, words);
  const message = `Could not ${action} ${path || "the site's folder"}.`;
  return new EnmusterError(kind, message, { path, reply: textOf(reply), reason, hint: hintFor(reply, words, reason) });
}

export const DATA_HINT =
  'A firewall may block FTP\'s data connections. In "ftp", try "epsv": false, "active": true, "pipeline": false or, with TLS, "maxTls": "1.2".';

function hintFor({ code }: Reply, words: string, reason: ErrorReason | undefined): string | undefined {
  if (reason === 'full') return 'Free some space on the host, or keep fewer "backups".';
  if (code === 425 || code === 426 || code === 522) return DATA_HINT;
  return DENIED.test(words)
    ? 'Check that the account has the right to do this, and that the host allows the name.'
    : undefined;
}

/** Whether the server ended the connection in good order, with a 421. */
export function isGoodbye(error: unknown): boolean {
  return error instanceof EnmusterError && /^421/.test(error.details.reply ?? '');
}

export function broken(message: string, details: EnmusterError['details'] = {}): EnmusterError {
  return new EnmusterError('connect', message, { reason: 'transient', ...details });
}
