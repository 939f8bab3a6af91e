/** What `add` offers to do on the host, once the target is in the config. */
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { formerDeployerOf } from '../compat/former-deployer.ts';
import { hasGitHelper, storeWithGit } from '../config/git-credentials.ts';
import type { Job, WriteOptions } from '../deploy/options.ts';
import { printable } from '../deploy/visitor/visit.ts';
import type { Target } from '../model/target.ts';
import { type Offer, oneLine } from './offers.ts';
import { listRoot, tryOnHost } from './route.ts';
import { whatAnswers } from './site-url.ts';

export interface FirstStep extends Offer {
  readonly name: 'password' | 'receiver' | 'catchup';
  /** Resolves to what was done, in a sentence. */
  run(job: Job, options: WriteOptions): Promise<string>;
}

/** What a host puts in a new account is no site. */
const NO_SITE = /^(\.|(cgi-bin|error_log|logs|tmp)$)/;
/** A push takes over from these by itself, and knows more than a catchup would. */
const FORMER_RECORDS = ['.git-ftp.log', '.creep.rev', '.ftp-deploy-sync-state.json', '.htdeployment', '.revision'];

export async function passwordStep(target: Target, password: string, context: Context): Promise<FirstStep | undefined> {
  const user = await target.credentials.user();
  if (!user || !(await hasGitHelper(target.baseFolder, context))) return undefined;
  return {
    name: 'password',
    action: "Keep the password in Git's credential helper",
    reason: 'Git can keep the password, so that a push need not ask for it.',
    async run() {
      if (await storeWithGit(target.connection, { user, password }, target.baseFolder, context)) {
        return "Git's credential helper keeps the password.";
      }
      throw new EnmusterError('git', "Git's credential helper did not take it.");
    },
  };
}

/** For a target with a `siteUrl`. With `probe`, only if PHP answers there, which takes a write to find out. */
export async function receiverStep(target: Target, probe: boolean, context: Context): Promise<FirstStep | undefined> {
  if (!target.siteUrl || target.receiver.connection || !/^(ftp|sftp|dav)/.test(target.connection.scheme))
    return undefined;
  const url = printable(target.siteUrl);
  const answer = probe ? await tryOnHost(target, context, (host) => whatAnswers(target, host, context)) : undefined;
  const check = `Check "siteUrl" and "connection", then run \`git enmuster server install ${target.name} --url SITE_URL\`.`;
  if (answer instanceof EnmusterError) {
    return void context.warn(oneLine(`Could not try PHP at ${url}.`, answer.message, answer.details.hint, check));
  }
  if (answer === 'nothing')
    return void context.warn(`A test file in the target's folder did not show at ${url}. ${check}`);
  if (answer === 'files') return void context.detail(`${url} does not run PHP, so the receiver is of no use.`);
  return {
    name: 'receiver',
    action: 'Install the PHP receiver',
    reason: `${answer ? 'PHP answers' : 'If PHP runs'} at ${url}${answer ? ', so' : ','} pushes can be much faster: the receiver is one PHP file that takes a whole deploy at once, and only from your key.`,
    byHand: `To install it: \`git enmuster server install ${target.name} --url ${url}\``,
    async run(job, options) {
      const { installReceiver } = await import('../deploy/receiver/install.ts');
      return `Installed the receiver at ${(await installReceiver(job, { ...options, url, webRoot: job.target.webRoot })).url}`;
    },
  };
}

/** For a folder that holds a site of which no deployer has a record. */
export async function catchupStep(target: Target, context: Context): Promise<FirstStep | undefined> {
  const isThere = await tryOnHost(target, context, async (host) => {
    if ((await listRoot(host)).every(({ name }) => NO_SITE.test(name))) return false;
    return !(await host.stat([target.stateDir, ...FORMER_RECORDS])).some(Boolean);
  });
  if (isThere !== true) return undefined;
  return {
    name: 'catchup',
    action: 'Adopt the files that are on the host',
    reason: 'The folder on the host has files already. Those that match yours need not be sent again.',
    byHand: `To adopt them: \`git enmuster catchup ${target.name} --verify\``,
    async run(job, options) {
      const { catchup } = await import('../deploy/catchup.ts');
      const formerDeployer = formerDeployerOf(job.target, job.context, job);
      const { files } = await catchup({ ...job, formerDeployer }, { ...options, verify: true });
      return files > 0 ? `Adopted ${files} of the host's files.` : "None of the host's files matches yours.";
    },
  };
}
