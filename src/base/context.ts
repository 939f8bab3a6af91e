/** Asks a person. A cancelled question rejects with an `interrupted` error. */
export interface Prompter {
  /** `suggestion` is what Enter alone answers; no by default. */
  confirm(question: string, suggestion?: boolean): Promise<boolean>;
  text(question: string, suggestion?: string): Promise<string>;
  secret(question: string): Promise<string>;
  /** Keeps our own output off the terminal while another program may be asking something there. */
  standAside?<T>(work: () => Promise<T>): Promise<T>;
  /** Resolves to the values left ticked; all start ticked. */
  pick(question: string, choices: readonly { value: string; label: string }[]): Promise<string[]>;
}

/** All that code below the command line knows of its surroundings. It never prints or reads `process.env`. */
export interface Context {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  /** Ctrl-C. Clean-up still runs after it, so a connection must outlive it. */
  readonly signal?: AbortSignal;
  /** Absent where nobody can answer. */
  readonly prompter?: Prompter;
  /** The user asked for a dry run, so not even a newly trusted key is saved. */
  readonly dryRun?: boolean;
  warn(message: string): void;
  /** Shown with `-v`. */
  detail(message: string): void;
  /** Nothing will be sent for this long, at the host's wish. `reason` completes "waiting, as …". */
  readonly waiting?: (reason: string, milliseconds: number) => void;
  /** A line of protocol, present only with `-vv`. Never pass it a secret. */
  readonly trace?: (line: string) => void;
  /** Registers a secret, so that output masks it even when a server echoes it. */
  conceal(secret: string): void;
}
