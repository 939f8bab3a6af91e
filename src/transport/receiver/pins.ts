import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Context } from '../../base/context.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { readIfPresent, writeAtomically } from '../../base/files.ts';
import { userConfigFolder } from '../../base/folders.ts';

const FORMAT = 1;

/** Throws unless the receiver's key is the one in `receiverKey`, or else the one seen at the first contact. */
export async function checkPin(url: string, seen: string, setting: string | undefined, context: Context) {
  if (setting) {
    if (setting.replace(/=+$/, '') === seen) return;
    throw changed(url, seen, setting, `set "receiverKey" to "${seen}"`);
  }
  // A file for each receiver, so that first contacts at the same moment lose nothing.
  const name = `${createHash('sha256').update(url).digest('hex').slice(0, 32)}.json`;
  const file = join(userConfigFolder(context.env), 'receivers', name);
  const pinned = await readPin(file);
  if (pinned === seen) return;
  if (pinned) throw changed(url, seen, pinned, `delete ${file}`);
  const advice = `To pin it for every machine, set "receiverKey" to "${seen}".`;
  if (context.dryRun) return context.warn(`First contact with the receiver at ${new URL(url).host}. ${advice}`);
  await writeAtomically(file, `${JSON.stringify({ format: FORMAT, url, key: seen }, null, 2)}\n`, 0o600).then(
    () => context.warn(`First contact with the receiver at ${new URL(url).host}: its key is now pinned. ${advice}`),
    (error) => context.warn(`Could not pin the receiver's key (${messageOf(error)}). ${advice}`),
  );
}

async function readPin(file: string): Promise<string | undefined> {
  try {
    const bytes = await readIfPresent(file);
    if (!bytes) return undefined;
    const { format, key } = JSON.parse(String(bytes));
    if (format === FORMAT && typeof key === 'string') return key;
    throw new Error('It is damaged, or was written by a newer Enmuster.');
  } catch (cause) {
    throw new EnmusterError('local-file', `Could not read the receiver's pinned key from ${file}.`, {
      reply: messageOf(cause),
      hint: 'Set "receiverKey", or delete that file to pin the key anew.',
    });
  }
}

function changed(url: string, seen: string, pinned: string, cure: string): EnmusterError {
  return new EnmusterError('connect', `The receiver at ${url} has the key ${seen}, not the pinned ${pinned}.`, {
    reason: 'identity',
    hint: `Someone may be posing as your host. If you know that the receiver was set up anew, ${cure}.`,
  });
}
