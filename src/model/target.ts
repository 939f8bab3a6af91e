import type { SharedPath } from './release.ts';

/** A target as the rest of the program sees it: defaults filled in, variables read, local paths absolute. */
export interface Target {
  readonly name: string;
  /** Where relative paths start and local commands run: the config file's folder, else the current one. */
  readonly baseFolder: string;
  /** Absent for a URL given on the command line. */
  readonly configFile?: string;
  readonly connection: Connection;
  readonly credentials: Credentials;
  readonly network: NetworkSettings;
  readonly ssh: SshSettings;
  readonly tls: TlsSettings;
  readonly ftp: FtpSettings;
  readonly receiver: ReceiverSettings;
  readonly source: SourceSettings;
  readonly steps: StepSettings;
  /** Ends in `/`, and may hold a login. */
  readonly siteUrl?: string;
  /** The folder that `siteUrl` serves; `''` is the root. Absent: found by trying. */
  readonly webRoot?: string;
  /** Gitignore patterns: uploaded if missing, then never overwritten or deleted. */
  readonly keep: readonly string[];
  readonly delete: boolean;
  readonly times: boolean;
  /** For what is new on the host, in place of its umask. */
  readonly fileMode?: number;
  readonly folderMode?: number;
  readonly revisionFile?: string;
  readonly live: boolean;
  readonly forwardOnly?: boolean;
  readonly backups: number;
  /** Relative to the site's root, where it may start with `../`, or absolute. Normalised, with no trailing slash. */
  readonly stateDir: string;
  readonly state: 'remote' | 'local';
  readonly inPlace: boolean;
  readonly layout: 'files' | 'releases';
  /** Gitignore patterns of files that stay on the host for `days` after they leave the source. */
  readonly linger?: { readonly patterns: readonly string[]; readonly days: number };
}

export type Scheme = 'ftp' | 'ftpes' | 'ftps' | 'sftp' | 'ssh' | 'http' | 'https' | 'dav' | 'davs' | 'file';

export interface Connection {
  readonly scheme: Scheme;
  /** No brackets round an IPv6 address. Empty for `file`. */
  readonly host: string;
  /** Absent unless the URL gave one. */
  readonly port?: number;
  /**
   * FTP, SFTP and SSH: decoded; absolute if it starts with `/`, else from the login folder (`''` is that folder).
   * WebDAV and the receiver: the URL's path (and query), still encoded. `file`: a native absolute path.
   */
  readonly path: string;
  /** The receiver's `#name`. */
  readonly instance?: string;
  /** The URL without its password: safe to print. */
  readonly display: string;
}

/** Each answer is looked up when first needed, and remembered. Secrets are already concealed. */
export interface Credentials {
  /** From the setting, the URL, the environment or `.netrc`. Never prompts. */
  user(): Promise<string | undefined>;
  /** Tries every route, a prompt last. `fallbackUser` stands in where `user()` has none. */
  login(fallbackUser?: string): Promise<{ user: string; password: string } | undefined>;
}

export interface NetworkSettings {
  readonly connections: number;
  readonly retries: number;
  /** How long a peer may stay silent. */
  readonly timeoutMs: number;
  /** Bytes a second, over all connections. */
  readonly limitRate?: number;
  /** An `http://`, `https://`, `socks5://` or `socks5h://` URL, which may hold a login. */
  readonly proxy?: string;
  /** An `ssh://[user[:password]@]host[:port]` URL. */
  readonly tunnel?: string;
  readonly bind?: string;
}

/** Keys and certificates may be given as a file or, for CI, as text. */
export type FileOrText = { readonly file: string } | { readonly text: string };

export interface SshSettings {
  readonly key?: FileOrText;
  /** Opens `key`, and a client certificate. */
  readonly passphrase?: string;
  readonly knownHosts?: FileOrText;
  /** `SHA256:` and base64. */
  readonly hostKey?: string;
  /** The `ssh` program with its arguments, or `false` for the built-in client. Absent: whichever serves. */
  readonly command?: readonly string[] | false;
  /** Skip checking the host's key, with a warning. */
  readonly insecure: boolean;
}

export interface TlsSettings {
  readonly ca?: FileOrText;
  /** The pinned SHA-256 fingerprint: 64 lower-case hex digits. */
  readonly certificate?: string;
  /** PEM with its key, or PKCS#12. */
  readonly clientCertificate?: FileOrText;
  readonly passphrase?: string;
  readonly insecure: boolean;
}

export interface FtpSettings {
  readonly active: boolean;
  readonly epsv: boolean;
  readonly pipeline: boolean;
  /** A WHATWG encoding label; UTF-8 if absent. */
  readonly charset?: string;
  readonly maxTls?: '1.2' | '1.3';
}

export interface ReceiverSettings {
  /** A receiver that speeds up this target's `connection`. */
  readonly connection?: Connection;
  /** Another target that names the same receiver and project, with another `connection`. */
  readonly sharedWith?: string;
  readonly project?: string;
  readonly client?: string;
  /** The `receiverKey` setting: the pinned `SHA256:` fingerprint of the receiver's public key. */
  readonly key?: string;
}

export interface SourceSettings {
  /** The target's `baseFolder`: `.enmusterignore` may stand here too. */
  readonly baseFolder: string;
  /** A folder or an archive. */
  readonly path: string;
  /** The folder after `#` in an archive's name. */
  readonly inner?: string;
  readonly tracker?: 'git' | 'folder';
  readonly branch?: string;
  /** Gitignore patterns, matched against paths below the source. */
  readonly exclude: readonly string[];
  /** Further paths to leave out, for rules that gitignore patterns can't express. */
  readonly excludeMatching?: readonly RegExp[];
  /** Paths and globs below the source. */
  readonly include: readonly string[];
  /** Like `include`, but one that is missing is no error. */
  readonly includeIfPresent?: readonly string[];
  /** Included files that go as they are on disk, even though the commit has them. */
  readonly fromDisk?: readonly string[];
  /** A link that leaves the source is followed, if it leads to something else in the commit. */
  readonly linksMayLeave?: boolean;
  /** Site paths that a release holds as links into `shared/`. None lies within another. */
  readonly shared?: readonly SharedPath[];
  readonly modifiers: readonly Modifier[];
  readonly ascii: readonly string[];
  readonly lowercase: boolean;
  readonly symlinks: 'follow' | 'keep' | 'skip';
  readonly permissions: 'exec' | 'all' | 'ignore';
}

export interface Modifier {
  readonly pattern: RegExp;
  readonly rename?: string;
  readonly link?: string;
  readonly modify?: string;
  readonly chmod?: number;
  /** The empty string always leaves the file out. */
  readonly filter?: string;
}

export interface StepSettings {
  /** Shell command lines, run in order. */
  readonly before: readonly string[];
  readonly after: readonly string[];
  readonly remoteBefore?: readonly string[];
  readonly remoteAfter: readonly string[];
  /** Site paths. */
  readonly purge?: readonly string[];
  readonly maintenance?: string;
  readonly maintenanceFile?: string;
  /** A gitignore pattern. */
  readonly upgrade?: string;
  readonly healthCheck?: { readonly url: string; readonly contains?: string };
}
