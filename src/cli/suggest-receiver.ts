import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { userCacheFolder } from '../base/folders.ts';
import type { Job } from '../deploy/options.ts';

/** An upload is long from this many files, or once it has taken this time. */
const LONG = { files: 300, ms: 10_000 };

/** Makes the first long upload to a site over FTP mention the receiver, while the person is waiting. */
export function suggestingReceiver(job: Job): Job {
  const { target, emit } = job;
  if (!target.connection.scheme.startsWith('ftp') || target.receiver.connection || !emit) return job;
  const install = target.configFile
    ? `run \`git enmuster server install ${target.name} --url SITE_URL\``
    : 'put the target in .enmuster.env (`add` or `import`), and run `git enmuster server install`';
  let stagingSince: number | undefined;
  return {
    ...job,
    emit(event) {
      emit(event);
      if (event.type === 'phase') stagingSince = event.phase === 'stage' ? performance.now() : undefined;
      if (event.type !== 'progress' || stagingSince === undefined) return;
      if (event.totalFiles < LONG.files && performance.now() - stagingSince < LONG.ms) return;
      stagingSince = undefined;
      if (!isFirstTime(job)) return;
      emit({
        type: 'note',
        message: `FTP is slow with many files. If the host runs PHP, ${install} for faster pushes.`,
      });
    },
  };
}

/** Where nothing can be remembered, it is better to say nothing than to nag. */
function isFirstTime({ target, context }: Job): boolean {
  const folder = join(userCacheFolder(context.env), 'receiver-suggested');
  try {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, createHash('sha1').update(target.connection.display).digest('hex')), '', { flag: 'wx' });
    return true;
  } catch {
    return false;
  }
}
