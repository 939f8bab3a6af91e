/** git-ftp's flags. This file is loaded by every command, so it imports nothing. */
export const GIT_FTP_FLAGS = {
  user: { type: 'optional', short: 'u', describe: 'The login name; alone, the local one' },
  passwd: { type: 'string', short: 'p', describe: 'The password' },
  askPasswd: { type: 'boolean', short: 'P', describe: 'Ask for the password' },
  passwordCommand: { type: 'string', describe: 'A command that prints the password' },
  keychain: { type: 'optional', short: 'k', describe: 'Read the password from the macOS keychain' },
  commit: { type: 'string', short: 'c', describe: 'Take this commit to be the deployed one' },
  active: { type: 'boolean', short: 'A', describe: 'Active FTP' },
  branch: { type: 'string', short: 'b', describe: 'The branch to deploy' },
  scope: { type: 'optional', short: 's', describe: "The scope; alone, the current branch's name" },
  lock: { type: 'boolean', short: 'l', describe: "Also take git-ftp's lock" },
  silent: { type: 'boolean', short: 'n', describe: 'The same as --quiet' },
  proxy: { type: 'string', short: 'x', describe: 'A proxy' },
  remoteRoot: { type: 'string', describe: "A folder on the host, put before the URL's path" },
  syncroot: { type: 'string', describe: 'The folder to deploy' },
  key: { type: 'string', describe: 'The SSH private key' },
  pubkey: { type: 'string', describe: 'Not needed: it follows from the private key' },
  insecure: { type: 'boolean', describe: "Don't verify the host" },
  cacert: { type: 'string', describe: 'Certificate authorities to trust' },
  disableEpsv: { type: 'boolean', describe: 'Use PASV from the start' },
  noPostHooks: { type: 'boolean', describe: 'Skip the post-ftp-push hook' },
  enablePostErrors: { type: 'boolean', describe: 'Fail if the post-ftp-push hook does' },
  autoInit: { type: 'boolean', describe: 'Not needed: a first push deploys everything' },
} as const;

export type GitFtpFlags = {
  readonly [Key in keyof typeof GIT_FTP_FLAGS]?: (typeof GIT_FTP_FLAGS)[Key]['type'] extends 'boolean'
    ? boolean
    : string;
};

/** Those of our own options that matter to another deployer's records and hooks. */
export interface RunOptions {
  readonly force?: boolean;
  readonly yes?: boolean;
  readonly noVerify?: boolean;
  readonly wait?: number;
  readonly firstOnly?: boolean;
  /** The operation changes the site, so it has to respect a lock from the start. */
  readonly changesSite?: boolean;
}

export function givenFlags(flags: GitFtpFlags): (keyof GitFtpFlags)[] {
  return (Object.keys(GIT_FTP_FLAGS) as (keyof GitFtpFlags)[]).filter((key) => flags[key] !== undefined);
}
