/** Every setting, declared once. Validation, the JSON Schema and the tables in docs/configuration.md come from here. */
import type { Scheme } from '../model/target.ts';
import { isObject } from './document.ts';
import {
  boolean,
  type Field,
  type Fields,
  integer,
  type Kind,
  list,
  object,
  oneOf,
  type Values,
  verbatim,
} from './kinds.ts';
import * as kinds from './values.ts';
import { expand } from './variables.ts';

/** Whether a target with this scheme, and these other settings, has any use for a setting. */
type Use = (scheme: Scheme, has: (setting: string) => boolean) => boolean;

export interface Setting<T = unknown> extends Field<T> {
  /** Absent: always. */
  readonly used?: Use;
  /** A target's value adds to that of `"*"`, instead of replacing it. */
  readonly adds?: true;
}

const remote: Use = (scheme) => scheme !== 'file';
const overFtp: Use = (scheme) => scheme.startsWith('ftp');
const overSsh: Use = (scheme, has) => scheme === 'ssh' || scheme === 'sftp' || (scheme !== 'file' && has('tunnel'));
const overTls: Use = (scheme, has) => /^(ftpe?s|https|davs)$/.test(scheme) || has('receiver');
const overReceiver: Use = (scheme, has) => scheme.startsWith('http') || has('receiver');
const opensKey: Use = (scheme, has) => overSsh(scheme, has) || (overTls(scheme, has) && has('clientCertificate'));

const patterns = list('patterns', kinds.pattern);
const localCommands = list('commands', kinds.command('here'));

const modifier = object({
  pattern: {
    kind: kinds.regularExpression,
    required: true,
    about: "Tried on the file's name. A leading `(?i)` ignores case.",
  },
  rename: { kind: kinds.word, about: 'The new name, where `\\1` is the first group of the pattern.' },
  link: { kind: kinds.command('here'), about: 'Prints the paths of files to process again when this one changes.' },
  modify: { kind: kinds.command('here'), about: 'Prints the content to deploy.' },
  chmod: { kind: kinds.fileMode, about: 'The permissions on the host, such as `"0640"`.' },
  filter: { kind: kinds.filterCommand, about: 'If it fails, the file is left out. `""` always leaves it out.' },
});

const fullHealthCheck = object({
  url: { kind: kinds.webUrl, required: true, about: 'The page to fetch.' },
  contains: { kind: verbatim('text', expand), about: 'Text that the page must hold.' },
});

const healthCheck: Kind<{ url: string; contains?: string }> = {
  ...fullHealthCheck,
  label: 'URL or object',
  schema: { anyOf: [kinds.webUrl.schema, fullHealthCheck.schema] },
  read(value, place) {
    if (isObject(value)) return fullHealthCheck.read(value, place);
    const url = kinds.webUrl.read(value, place);
    return url === undefined ? undefined : { url };
  },
};

const ftp = object({
  active: { kind: boolean, default: false, about: 'The server connects back for transfers.' },
  epsv: { kind: boolean, default: true, about: '`false` uses PASV from the start.' },
  pipeline: { kind: boolean, default: true, about: '`false` waits for each reply before the next command.' },
  charset: { kind: kinds.charset, about: 'The encoding of file names, for a server without UTF-8.' },
  maxTls: { kind: oneOf('1.2', '1.3'), about: 'The newest TLS version to offer.' },
});

export const SECTIONS = {
  'Host and login': {
    connection: { kind: kinds.address, about: 'Where the site goes. Every target needs one.' },
    user: { kind: kinds.word, used: remote, about: 'The login name.' },
    password: { kind: kinds.secret, used: remote, about: 'The password, best given as `${VARIABLE}`.' },
    passwordCommand: { kind: kinds.command('here'), used: remote, about: 'Prints the password on its first line.' },
    live: { kind: boolean, default: false, about: 'Changes need `--live`, or a confirmation on a terminal.' },
    forwardOnly: { kind: boolean, default: false, about: 'Deploying an ancestor of the live commit needs `--yes`.' },
  },
  'The site on the web': {
    siteUrl: {
      kind: kinds.siteUrl,
      about: "Where visitors see the site. With it, a deploy refreshes PHP's cache, and `doctor` looks as a visitor.",
    },
    webRoot: {
      kind: kinds.webRoot,
      about: 'The folder that `siteUrl` serves, such as `public`, or `.` for the root. Found by trying if not given.',
    },
  },
  'What is deployed': {
    source: {
      kind: kinds.sourcePath,
      default: '.',
      about: 'A folder, or a .zip, .tar or .tar.gz with an optional `#inner/folder`.',
    },
    tracker: {
      kind: oneOf('git', 'folder'),
      about:
        'Deploy a commit, or the files as they are. Detected if not given: a folder that Git ignores is a `folder`.',
    },
    branch: { kind: kinds.word, about: 'The branch whose tip is deployed. Without it, `HEAD`.' },
    exclude: {
      kind: patterns,
      default: [],
      adds: true,
      about: 'Added to `.enmusterignore`. Excluded paths are left alone at both ends.',
    },
    include: {
      kind: list('paths', kinds.includePath),
      default: [],
      adds: true,
      about: 'Untracked files, folders and globs to deploy too. A missing one is an error.',
    },
    keep: { kind: patterns, default: [], adds: true, about: 'Uploaded if missing, then never overwritten or deleted.' },
    linger: {
      kind: patterns,
      default: [],
      adds: true,
      about: 'Files that stay on the host after they leave the source, for pages that are still open.',
    },
    lingerDays: { kind: kinds.days, default: 7, about: 'How long they stay. The first push after that removes them.' },
    delete: { kind: boolean, default: true, about: '`false` never deletes a file on the host.' },
  },
  'Changes on the way out': {
    modifiers: {
      kind: list('objects', modifier),
      default: [],
      about: 'Rules that rename, rewrite or drop files. The first match wins.',
    },
    revisionFile: {
      kind: kinds.sitePath,
      about: 'In its deployed copy, the number after `~revision~` rises with each push.',
    },
    ascii: { kind: patterns, default: [], adds: true, about: 'Text files whose CRLF line ends become LF.' },
    lowercase: { kind: boolean, default: false, about: 'Deploy every path in lower case.' },
    symlinks: {
      kind: oneOf('follow', 'keep', 'skip'),
      default: 'follow',
      about: 'Deploy what a link points to, the link itself, or nothing.',
    },
    permissions: {
      kind: oneOf('exec', 'all', 'ignore'),
      default: 'exec',
      about: 'Copy the executable bit, all permission bits, or none.',
    },
    fileMode: { kind: kinds.modeWith(0o600, '0644'), about: "The mode of new files, in place of the host's umask." },
    folderMode: { kind: kinds.modeWith(0o700, '0755'), about: 'The same for new folders.' },
    times: { kind: boolean, default: false, about: 'Copy modification times.' },
  },
  'Steps around the switch': {
    before: { kind: localCommands, default: [], about: 'Run here before the source is read, so they can build it.' },
    after: { kind: localCommands, default: [], about: 'Run here after a deploy.' },
    remoteBefore: {
      kind: list('commands', kinds.command('host')),
      default: [],
      about: 'With releases: run on the host, in the new release, before it is live.',
    },
    purge: {
      kind: list('folders', kinds.siteFolder),
      default: [],
      adds: true,
      about: 'Emptied on the host after the switch, with no backup. Deployed files in them stay.',
    },
    remoteAfter: {
      kind: list('commands', kinds.command('host')),
      default: [],
      about: 'Run on the host after the switch.',
    },
    maintenance: {
      kind: kinds.sitePath,
      about: 'A deployed script, run with `on` before the switch and `off` at the end.',
    },
    maintenanceFile: {
      kind: kinds.sitePath,
      about: 'A flag file that exists during the switch, such as `.maintenance`.',
    },
    upgrade: { kind: kinds.pattern, about: 'Each new file that matches runs once on the host, in name order.' },
    healthCheck: { kind: healthCheck, about: 'Fetched after the deploy. If it fails, the deploy is rolled back.' },
  },
  'State and backups': {
    layout: {
      kind: oneOf('files', 'releases'),
      default: 'files',
      about: '`releases` makes each deploy a folder, which goes live by one rename of the link `current`.',
    },
    shared: {
      kind: list('paths', kinds.sharedPath),
      default: [],
      adds: true,
      about: 'With releases: paths that live in `shared/`, and are linked into each release. A folder ends in `/`.',
    },
    backups: { kind: integer(0, 1000), default: 5, about: 'How many deploys can be rolled back.' },
    stateDir: {
      kind: kinds.stateFolder,
      default: '.enmuster',
      about:
        "The folder for state, staging and backups: from the site's root (`../` works), or absolute. One for each site.",
    },
    state: { kind: oneOf('remote', 'local'), default: 'remote', about: '`local` keeps the state on this machine.' },
    inPlace: {
      kind: boolean,
      default: false,
      about: 'Write straight to the live files, with no staging, for a tight quota.',
    },
  },
  Network: {
    connections: { kind: integer(1, 64), default: 8, about: 'At most this many at once; fewer when the host objects.' },
    retries: { kind: integer(0, 100), default: 3, about: 'Further tries after a broken connection.' },
    timeout: { kind: kinds.seconds, default: 30, about: 'How long the host may stay silent.' },
    limitRate: {
      kind: kinds.rate,
      about: 'Bytes a second over all connections, such as `"500k"` or `"2M"` (powers of 1024).',
    },
    proxy: {
      kind: kinds.serverUrl('http', 'https', 'socks5', 'socks5h'),
      used: remote,
      about: 'An `http://`, `https://`, `socks5://` or `socks5h://` proxy.',
    },
    tunnel: { kind: kinds.serverUrl('ssh'), used: remote, about: 'An `ssh://` jump host.' },
    sshCommand: {
      kind: kinds.programOrFalse,
      used: overSsh,
      about: 'The `ssh` program to log in with, and its arguments. `false` always uses the built-in client.',
    },
    bind: { kind: kinds.ipAddress, used: remote, about: 'The local address to connect from.' },
    ftp: { kind: ftp, default: {}, adds: true, used: overFtp, about: 'For FTP servers that need them.' },
  },
  'Keys and trust': {
    key: { kind: kinds.fileOrText, used: overSsh, about: 'The SSH private key.' },
    passphrase: { kind: kinds.secret, used: opensKey, about: 'Opens `key` and `clientCertificate`.' },
    knownHosts: {
      kind: kinds.fileOrText,
      used: overSsh,
      about: 'The SSH host keys to trust, in the form of `known_hosts`.',
    },
    hostKey: { kind: kinds.keyFingerprint, used: overSsh, about: "The `SHA256:` fingerprint of the host's SSH key." },
    ca: { kind: kinds.fileOrText, used: overTls, about: 'Certificate authorities to trust, in PEM.' },
    certificate: {
      kind: kinds.certificateFingerprint,
      used: overTls,
      about: "The SHA-256 fingerprint of the host's TLS certificate.",
    },
    clientCertificate: { kind: kinds.fileOrText, used: overTls, about: 'PEM with its key, or a PKCS#12 file.' },
    insecure: { kind: boolean, default: false, about: "Don't verify the host's key or certificate. Warns each time." },
  },
  'PHP receiver': {
    receiver: {
      kind: kinds.receiverAddress,
      about: 'A receiver that speeds up this target. `server install` sets it.',
    },
    receiverKey: {
      kind: kinds.keyFingerprint,
      used: overReceiver,
      about: "The `SHA256:` fingerprint of the receiver's key.",
    },
    project: { kind: kinds.word, used: overReceiver, about: "The project's name on the receiver." },
    client: { kind: kinds.word, used: overReceiver, about: 'The name of your key on the receiver.' },
  },
} as const satisfies Record<string, Record<string, Setting>>;

type Section = (typeof SECTIONS)[keyof typeof SECTIONS];
type Joined<U> = (U extends unknown ? (each: U) => void : never) extends (all: infer I) => void ? I : never;

export const SETTINGS: Readonly<Record<string, Setting>> = Object.assign(
  Object.create(null),
  ...Object.values(SECTIONS),
);

/** A target's settings once read, with their defaults. */
export type Settings = Values<Extract<Joined<Section>, Fields>>;
