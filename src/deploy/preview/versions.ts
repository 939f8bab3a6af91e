import { together } from '../../base/concurrency.ts';
import { collect } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import type { SnapshotEntry } from '../../model/snapshot.ts';
import { valuesOf } from '../../remote/batches.ts';
import { matcher } from '../../source/patterns.ts';
import { withSource } from '../flow/open-session.ts';
import { readState } from '../flow/read-state.ts';
import type { Job } from '../options.ts';
import { privatePaths } from '../planning/path-rules.ts';
import { withBaseline } from '../planning/plan-push.ts';
import type { Session } from '../transaction/session.ts';
import { blobVersion } from './repository.ts';
import type { PlannedChange, Version, Versions } from './results.ts';

const LARGEST = 2 * 2 ** 20;

/** A file of a preview, before and after. The host is asked only if Git lacks one of the two. */
export async function plannedVersions(job: Job, change: PlannedChange): Promise<Versions> {
  const { action, path } = change;
  const [before, after] = await together(
    [change.before, change.after].map(async (id) => (id ? blobVersion(job, id, LARGEST) : undefined)),
  );
  const hasBefore = before !== undefined || action === 'add';
  if (hasBefore && (after || action === 'delete')) return { before, after };
  return readVersions(job, path, async (session) => (hasBefore ? before : onHost(session, change.from ?? path)));
}

/** A file as the host has it now, and as the source does. */
export function hostVersions(job: Job, path: string): Promise<Versions> {
  return readVersions(job, path, (session) => onHost(session, path));
}

/** Only a file that is deployed, or would be, can be read: never the host's own, nor one that the rules leave out. */
function readVersions(
  job: Job,
  path: string,
  readBefore: (session: Session) => Promise<Version | undefined>,
): Promise<Versions> {
  return withSource(job, { dryRun: true }, async (session) => {
    const stored = await readState(session);
    const snapshot = await session.source.snapshot(stored?.manifest);
    const { manifest } = await withBaseline(session, stored, snapshot);
    const entry = snapshot.entries.get(path);
    const isOurs = entry !== undefined || (manifest.has(path) && !snapshot.isExcluded(path));
    if (!isOurs || privatePaths(session)(path)) {
      throw new EnmusterError('usage', 'This is not one of the files that the project deploys, so it is not shown.', {
        path,
      });
    }
    // The host's copy of a kept file is the host's own, and often holds its passwords.
    const isKept = matcher(session.target.keep)(path);
    const [before, after] = await together([isKept ? undefined : readBefore(session), entry && inSource(entry)]);
    return { before, after };
  });
}

async function inSource({ size, content }: SnapshotEntry): Promise<Version> {
  return size > LARGEST ? { size } : { size, bytes: await collect(content.open()) };
}

async function onHost({ transport, context }: Session, path: string): Promise<Version | undefined> {
  const [stat] = await transport.stat([path]);
  if (!stat) return undefined;
  // A link may lead anywhere on the host, so it is not followed.
  if (stat.kind !== 'file') {
    const [leadsTo] = (stat.kind === 'link' && (await transport.readLinks?.([path]))) || [];
    const bytes = Buffer.from(stat.kind === 'link' ? (leadsTo ?? '(a link)') : '(a folder)');
    return { size: stat.size, bytes };
  }
  if (stat.size > LARGEST) return { size: stat.size };
  let version: Version | undefined;
  const consume = async (chunks: AsyncIterable<Buffer>) => {
    const parts: Buffer[] = [];
    let size = 0;
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size <= LARGEST) parts.push(chunk);
    }
    version = size > LARGEST ? { size } : { size, bytes: Buffer.concat(parts) };
  };
  valuesOf(await transport.download([{ path, consume }], context.signal));
  return version;
}
