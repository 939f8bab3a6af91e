/** Each kind of failure with its exit code. 1 to 10 are git-ftp's. The names appear in `--json`. */
export const EXIT_CODES = {
  other: 1,
  usage: 2,
  config: 2,
  'missing-argument': 3,
  connect: 4,
  upload: 4,
  download: 5,
  state: 5,
  protocol: 6,
  locked: 7,
  git: 8,
  script: 9,
  'local-file': 10,
  edited: 11,
  confirmation: 12,
  interrupted: 130,
} as const;

export type ErrorKind = keyof typeof EXIT_CODES;

/** What a caller may act on. Only `transient` and `unreachable` are worth another try. */
export type ErrorReason =
  /** The connection broke or timed out, or the server said "not now". */
  | 'transient'
  /** No connection could be made, or what answered was not the expected service. */
  | 'unreachable'
  /** The host's key or certificate is not trusted. */
  | 'identity'
  | 'login'
  /** The disk or quota is full. */
  | 'full';

export interface ErrorDetails {
  /** What to do next. */
  hint?: string;
  /** The file that the failure is about. */
  path?: string;
  /** The files that it is about, when there are several. */
  paths?: readonly string[];
  /** The server's or program's own words. */
  reply?: string;
  reason?: ErrorReason;
  /** For `identity` with an unknown key or certificate: the setting that would trust it. */
  pin?: { setting: 'hostKey' | 'certificate'; value: string };
  target?: string;
  cause?: unknown;
}

/** A failure that we can explain. Its text is raw: the command line escapes it and masks secrets. */
export class EnmusterError extends Error {
  override readonly name = 'EnmusterError';
  readonly exitCode: number;

  constructor(
    readonly kind: ErrorKind,
    message: string,
    readonly details: ErrorDetails = {},
  ) {
    super(message, { cause: details.cause });
    this.exitCode = EXIT_CODES[kind];
  }

  /** The same failure, with these details added or replaced. */
  with(details: ErrorDetails, kind: ErrorKind = this.kind): EnmusterError {
    return new EnmusterError(kind, this.message, { ...this.details, ...details });
  }
}

export function isTransient(error: unknown): error is EnmusterError {
  const reason = error instanceof EnmusterError ? error.details.reason : undefined;
  return reason === 'transient' || reason === 'unreachable';
}

export function interrupted(): EnmusterError {
  return new EnmusterError('interrupted', 'Interrupted.');
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw interrupted();
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function asEnmusterError(error: unknown, kind: ErrorKind = 'other'): EnmusterError {
  return error instanceof EnmusterError ? error : new EnmusterError(kind, messageOf(error), { cause: error });
}

/** For a `catch`: passes over the host's "no", but not over a broken connection or Ctrl-C. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof EnmusterError && !error.details.reason && /^(up|down)load$/.test(error.kind)) return undefined;
  throw error;
}
