import { createHash } from 'node:crypto';
import type { Change } from '../../plan/diff.ts';
import type { SourceSession } from '../transaction/session.ts';

/** Names a plan, so that a push can tell whether it is the one that a person saw. */
export function planIdOf({ target, source }: SourceSession, changes: readonly Change[]): string {
  const hash = createHash('sha256').update(JSON.stringify([target.connection.display, source.commit?.id]));
  for (const { path, before, after } of changes) {
    // A modifier may give other bytes on each run, for the same input.
    hash.update(JSON.stringify([path, before?.id, before?.mode, after?.recipe ?? after?.id, after?.mode]));
  }
  return hash.digest('hex');
}
