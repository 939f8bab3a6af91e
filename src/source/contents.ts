/** What the first bytes of a file say that its name does not. */
import type { Content } from '../base/content.ts';
import { EnmusterError } from '../base/errors.ts';
import { type Group, groupsOfSecrets } from './built-in-rules.ts';
import { parsePointer } from './git/lfs.ts';

const HEAD_BYTES = 16 * 1024;

export async function headOf(content: Content): Promise<Buffer> {
  let head = Buffer.alloc(0);
  for await (const chunk of content.open()) {
    head = Buffer.concat([head, chunk.subarray(0, HEAD_BYTES - head.length)]);
    if (head.length === HEAD_BYTES) break;
  }
  return head;
}

/** The first of a file's groups whose condition it meets. */
export async function firstFitting(groups: readonly Group[], content: Content): Promise<Group | undefined> {
  const head = groups.some(({ holds }) => holds) ? await headOf(content) : Buffer.alloc(0);
  // Without zero bytes, UTF-16 reads like ASCII.
  const text = head.toString('latin1').replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)|\0/g, '');
  return groups.find(({ holds }) => holds?.[0].test(text) ?? true);
}

/** What an installed package brings is public anyway. */
const IN_PACKAGE = /(^|\/)(node_modules\/|vendor\/[^/]+\/[^/]+\/)/;

/** What a file is, if no visitor should be able to fetch it. Without its content, only a telling name counts. */
export async function secretIn(path: string, content?: Content): Promise<string | undefined> {
  if (content?.size === 0 || IN_PACKAGE.test(path)) return undefined;
  const groups = groupsOfSecrets(path);
  return (content ? await firstFitting(groups, content) : groups.find(({ holds }) => !holds))?.what;
}

/** All but the first are also used for files that are meant to stay encrypted, so they count only behind a Git filter. */
const CIPHERS = [
  [/^\0GITCRYPT\0/, 'git-crypt', 'Run "git-crypt unlock"'],
  [/^U2FsdGVk/, 'transcrypt', 'Set up transcrypt in this clone'],
  [/^(age-encryption\.org\/v1\n|-----BEGIN AGE ENCRYPTED FILE)/, 'age', 'Give this clone its key'],
  [/^# STRONGBOX ENCRYPTED RESOURCE/, 'Strongbox', 'Give this clone its key'],
  [
    /^\$ANSIBLE_VAULT;|^-----BEGIN PGP MESSAGE|ENC\[AES256_GCM,data:/,
    'a Git filter',
    'Set up the filter in this clone',
  ],
] as const;

export function refuseEncrypted(
  head: Buffer,
  path: string,
  ciphers: readonly (typeof CIPHERS)[number][] = CIPHERS,
): void {
  const [, tool, cure] = ciphers.find(([mark]) => mark.test(head.toString('latin1'))) ?? [];
  if (tool === undefined) return;
  throw new EnmusterError('git', `${path} is still encrypted by ${tool}.`, {
    path,
    hint: `${cure}, or add the file to "exclude".`,
  });
}

/** For a file on disk or in an archive: a checkout may have left something else in its place. */
export function refuseStandIn(head: Buffer, file: string): void {
  if (head[0] === 0) refuseEncrypted(head.subarray(0, 16), file, [CIPHERS[0]]);
  if (!parsePointer(head)) return;
  throw new EnmusterError('git', `${file} is a Git LFS pointer, not the file that it stands for.`, {
    hint: 'Run "git lfs pull" and build again, or add the file to "exclude".',
  });
}
