import type { FormerDeployer } from '../../deploy/options.ts';
import { stateDirFor } from '../translation.ts';
import type { GitFtpSetup } from './target.ts';

const USUAL = '.enmuster';

/** A log with a name of its own gets a state of its own, unless an earlier release kept that state in the usual place. */
export async function stateDirOf(
  { config, logFile }: GitFtpSetup,
  { transport, stateIn }: Parameters<NonNullable<FormerDeployer['stateDir']>>[0],
): Promise<string | undefined> {
  const own = stateDirFor('git-ftp', logFile);
  if (own === undefined) return undefined;
  const [hasOwn, hasUsual, hasLog] = await transport.stat([own, USUAL, logFile]);
  const state = hasUsual && !hasOwn ? await stateIn(USUAL) : undefined;
  if (!state) return own;
  const noted = state.notes['git-ftp.log'];
  if (noted !== undefined || hasLog) return noted === logFile ? USUAL : own;
  // That release made no log for a new site. Then the state is ours if no other scope or repository can have made it.
  const isOnlyLog = [undefined, ...config.scopes].every(
    (scope) => !config.get(scope, 'url') || config.logOf(scope) === logFile,
  );
  const isOurCommit =
    state.commit !== undefined && (await config.git.ask(['cat-file', '-t', state.commit])) === 'commit';
  return isOnlyLog && isOurCommit ? USUAL : own;
}
