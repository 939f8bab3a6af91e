import { nameOf } from '../base/paths.ts';

/** Names that are treated in one way, at any depth and in any case. */
export interface Group {
  /**
   * `never` can't be negated. `login`, `tool` and `clutter` are left out unless negated, and a push tells of the first
   * two. `private` is deployed with a warning.
   */
  readonly kind: 'never' | 'login' | 'tool' | 'clutter' | 'private';
  /** Completes "This is …". */
  readonly what: string;
  /** Globs with `*`, `?` and brackets. A folder ends in `/`. */
  readonly names: readonly string[];
  readonly except?: readonly string[];
  /** For a name that may be innocent: what the file must hold, and the manual's words for it. */
  readonly holds?: readonly [RegExp, string];
}

/** Stands in `names` for any name that has no dot. */
export const NO_EXTENSION = '<a name with no dot>';
const HEX = '<32 hex digits>';

const words = (text: string): string[] => text.trim().split(/[ \n]+/);
const PRIVATE_KEY = /^\s*(?:Bag Attributes|-----BEGIN)[\s\S]*PRIVATE KEY-----/;

/** The first group that fits counts. docs/sources.md is made from this table. */
export const GROUPS: readonly Group[] = [
  { kind: 'never', what: "Git's repository", names: ['.git'] },
  { kind: 'never', what: "Enmuster's own", names: ['.enmuster*', `enmuster-${HEX}.php`] },
  {
    kind: 'never',
    what: "direnv's or another deployer's",
    names: words(`.envrc .git-ftp-ignore .git-ftp-include .git-ftp-config .git-ftp.log git-ftp.lck
      .creep.env .creep.def .creep.rev .ftp-deploy-sync-state.json .htdeployment`),
  },

  {
    kind: 'login',
    what: "an editor's or FTP program's login",
    names:
      words(`.vscode/sftp.json sftp-config*.json ftpsync.settings ftp-sync.json ftp-kr.json ftp-simple.json .ftpconfig
      .remote-sync.json recentservers.xml filezilla.xml WinSCP.ini WS_FTP.ini .lftprc *.publishsettings *.pubxml.user`),
  },
  {
    kind: 'login',
    what: "a deployer's login",
    names: words(
      'phploy.ini .phploy dandelion.yml dandelion.yaml movefile.yml .ftppass .ftpauth .sitecopyrc rclone.conf .s3cfg',
    ),
  },
  {
    kind: 'login',
    what: "a deployer's login",
    names: words(`deployment*.php deploy*.ini deployment-config.json sftp.json .sftp.json ftp.json
      sitemanager.xml`),
    holds: [
      /\bs?ftps?:\/\/[^\s/]*@|^\s*(?:remote|password|passphrase)\s*=|'remote'\s*=>|"host(?:name)?"\s*:|<FileZilla/im,
      'a server or a password',
    ],
  },
  {
    kind: 'login',
    what: "a command-line tool's login",
    names: words(`.git-credentials .netrc _netrc .pgpass .my.cnf .pypirc .gem/credentials .cargo/credentials*
      .docker/config.json .aws/ .kube/ .gnupg/ .*_history`),
  },
  {
    kind: 'login',
    what: "a package manager's or Git's login",
    names: words('auth.json .npmrc .yarnrc .yarnrc.yml .gitconfig'),
    holds: [
      /"(?:http-basic|bearer|(?:github|gitlab|bitbucket|forgejo)-(?:oauth|token))"\s*:\s*\{\s*"|(?:_auth|authToken|AuthIdent|_password)"?[ \t]*[=: ][ \t]*["']?[^\s"'$=:]|:\/\/[^\s/:]+:[^\s/$]+@/i,
      'a token or a password',
    ],
  },
  {
    kind: 'login',
    what: 'a private SSH key',
    names: words('.ssh/ id_rsa id_dsa id_ecdsa id_ecdsa_sk id_ed25519 id_ed25519_sk *.ppk'),
  },
  {
    kind: 'login',
    what: 'a private SSH key',
    names: words('id_rsa* id_ecdsa* id_ed25519* *_rsa *deploy*key* *ssh*key* *deploy*.pem *ssh*.pem'),
    holds: [PRIVATE_KEY, 'a private key'],
  },
  {
    kind: 'login',
    what: 'a private SSH key',
    names: ['*.pem', '*.key', NO_EXTENSION],
    holds: [
      /^\s*(?:-----BEGIN OPENSSH PRIVATE KEY|---- BEGIN SSH2 \w* ?PRIVATE|PuTTY-User-Key-File-)/,
      "a key in SSH's own format",
    ],
  },

  {
    kind: 'tool',
    what: 'for a CI system',
    names: words(`.github/ .gitlab/ .gitlab-ci.yml .gitea/ .forgejo/ .circleci/ .buildkite/ .semaphore/ .teamcity/
      .woodpecker/ .woodpecker.yml .travis.yml .drone.yml .appveyor.yml appveyor.yml azure-pipelines.yml
      bitbucket-pipelines.yml Jenkinsfile`),
  },
  {
    kind: 'tool',
    what: 'for Git hooks',
    names: words('.husky/ .lefthook/ lefthook.yml .lefthook.yml lefthook-local.yml .lefthook-local.yml'),
  },
  {
    kind: 'tool',
    what: 'for an editor',
    names: words(`.idea/ .vscode/ .vs/ .zed/ .nova/ .devcontainer/ nbproject/ *.code-workspace *.sublime-project
      *.sublime-workspace dwsync.xml`),
  },

  { kind: 'clutter', what: 'for version control', names: words('.gitignore .gitattributes .gitmodules .svn .hg') },
  { kind: 'clutter', what: "an editor's scratch file", names: words('?*~ *.swp .*.sw[a-o] #*# .#* .~lock.*# ~$*') },
  {
    kind: 'clutter',
    what: 'left by macOS or Windows',
    names: words(
      '.DS_Store ._* __MACOSX/ .AppleDouble/ Icon\r Thumbs.db ehthumbs.db desktop.ini $RECYCLE.BIN/ *:Zone.Identifier',
    ),
  },

  {
    kind: 'private',
    what: 'a file of secret settings',
    names: words('.env .env.* .env-* .env_* *.env'),
    except: words('*example* *sample* *template* *.dist *.defaults *.encrypted *.enc *.gpg *.vault *.php *.js *.md'),
  },
  {
    kind: 'private',
    what: 'a copy of a PHP file, which is served as text',
    names: words('*.php.bak *.php.old *.php.orig *.php.save *config*.php.txt'),
  },
  {
    kind: 'private',
    what: 'a database dump',
    names: words('*dump*.sql *backup*.sql db.sql database.sql *.sql.gz *.sql.bz2 *.sql.xz *.sql.zip'),
  },
  {
    kind: 'private',
    what: 'a database or its dump',
    names: words('*.sql *.dump *.db *.sqlite *.sqlite3'),
    holds: [
      /^(?:SQLite format 3|PGDMP|(?:--|#) *(?:MySQL dump|MariaDB dump|phpMyAdmin SQL Dump|PostgreSQL database dump|Adminer|WordPress MySQL database))/m,
      'the heading of one',
    ],
  },
  { kind: 'private', what: 'a private key', names: words('*.p12 *.pfx') },
  {
    kind: 'private',
    what: 'a private key',
    names: [...words('*.pem *.key *.p8 *credentials*.json *service*account*.json *adminsdk*.json'), NO_EXTENSION],
    holds: [new RegExp(`${PRIVATE_KEY.source}|"private_key"\\s*:\\s*"-----`), 'one'],
  },
];

function sourceOf(name: string): string {
  if (name === NO_EXTENSION) return '[^./]+';
  const source = name.replace(/[.$]/g, '\\$&').replaceAll('?', '[^/]').replaceAll('*', '[^/]*');
  return source.replace(HEX, '[0-9a-f]{32}');
}

const anyOf = (names: readonly string[]): string => `(?:${names.map(sourceOf).join('|')})`;
const endsIn = (names: readonly string[]): RegExp => new RegExp(`(?:^|/)${anyOf(names)}/?$`, 'i');

const WILDCARD = /[*?]|\[.*?\]/;

/** The longest plain text in a glob: a name that lacks it can't match. */
function clueOf(glob: string): string {
  const texts = glob.split(WILDCARD);
  return texts.reduce((longest, text) => (text.length > longest.length ? text : longest));
}

/** Gives the groups of these kinds that name a path itself, whatever it holds. */
function finderOf(...kinds: Group['kind'][]): (path: string, isFolder?: boolean) => Group[] {
  const groups = GROUPS.filter(({ kind }) => kinds.includes(kind));
  const tests = groups.map((group) => ({
    group,
    named: endsIn(group.names),
    except: group.except && endsIn(group.except),
  }));
  // One quick test lets nearly every path go. Compiling the others costs more than thousands of paths do.
  const names = groups.flatMap(({ names }) => names);
  const lastNames = names.map((name) => nameOf(name.replace(/\/$/, '')).toLowerCase());
  const plain = new Set(lastNames);
  const hasClue = new RegExp(anyOf([...new Set(lastNames.filter((name) => WILDCARD.test(name)).map(clueOf))]));
  const takesBareNames = names.includes(NO_EXTENSION);
  return (path, isFolder) => {
    const name = nameOf(path).toLowerCase();
    const isBare = takesBareNames && !isFolder && !name.includes('.');
    if (!isBare && !plain.has(name) && !hasClue.test(name)) return [];
    const fitting = tests.filter(
      ({ named, except }) => named.test(isFolder ? `${path}/` : path) && !except?.test(path),
    );
    return fitting.map(({ group }) => group).filter(({ holds }) => !(isFolder && holds));
  };
}

export const groupsLeavingOut = finderOf('login', 'tool', 'clutter');
/** What no visitor should be able to fetch. */
export const groupsOfSecrets = finderOf('login', 'private');

const NEVER = GROUPS.filter(({ kind }) => kind === 'never').flatMap(({ names }) => names);
const NEVER_DEPLOYED = new RegExp(`(?:^|/)${anyOf(NEVER)}(?:/|$)`, 'i');

export function isNeverDeployed(path: string): boolean {
  return NEVER_DEPLOYED.test(path);
}
