import { inBackground } from '../../base/concurrency.ts';
import { messageOf } from '../../base/errors.ts';
import { userCacheFolder } from '../../base/folders.ts';
import { untilDialled } from '../../net/head-start.ts';
import { SiteCache } from '../../remote/cache.ts';
import { Site } from '../../remote/site.ts';
import type { Source, SourceOptions } from '../../source/source.ts';
import { connect } from '../../transport/connect.ts';
import { lookingAhead } from '../../transport/look-ahead.ts';
import { retry, retrying } from '../../transport/retrying.ts';
import type { Transport } from '../../transport/transport.ts';
import { readOnly, traced } from '../../transport/wrap.ts';
import { layoutFor } from '../layouts/index.ts';
import type { Job } from '../options.ts';
import type { Session, SourceSession } from '../transaction/session.ts';
import { naming } from '../transaction/session.ts';

/** Connects, and afterwards frees the lock and closes, whatever `work` does. Errors gain the target's name. */
export function withSession<T>(
  job: Job,
  options: { dryRun?: boolean },
  work: (session: Session) => Promise<T>,
): Promise<T> {
  return run(job, Boolean(options.dryRun), async () => undefined, work);
}

/** Like `withSession`, and reads the source while it connects. */
export function withSource<T>(
  job: Job,
  options: { dryRun?: boolean } & SourceOptions & { whileConnecting?(source: Source): void },
  work: (session: SourceSession) => Promise<T>,
): Promise<T> {
  const { dryRun = false, rev, checksum, isKnown } = options;
  const open = async (connecting: Promise<unknown>): Promise<Source> => {
    // Loading the source's code and starting Git would hold up the first packet, where later they fill a wait.
    await untilDialled(connecting);
    const { openSource } = await import('../../source/open.ts');
    const source = await openSource(job.target.source, { rev, checksum, isKnown, readOnly: dryRun }, job.context);
    options.whileConnecting?.(source);
    return source;
  };
  return run(job, dryRun, open, (session) => work(session as SourceSession));
}

async function run<T>(
  job: Job,
  dryRun: boolean,
  openSource: (connecting: Promise<unknown>) => Promise<Source | undefined>,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  const { target, context, formerDeployer, emit = () => {} } = job;
  emit({ type: 'phase', phase: 'connect' });
  const connecting = inBackground(connectByBestRoute(job, dryRun));
  let source: Source | undefined;
  let site: Site | undefined;
  try {
    source = await openSource(connecting);
    const cacheFolder = source?.cacheFolder ?? userCacheFolder(context.env);
    const cache = new SiteCache(cacheFolder, target, dryRun, source?.isDeferred);
    const bare = await connecting;
    const watched = traced(job.wrapTransport?.(bare) ?? bare, context.trace);
    // In CI every clone is new, and nearly no push is a first one.
    const mayBeFirst = !context.env.CI;
    const store = `${target.stateDir}/store`;
    const reliable = lookingAhead(retrying(watched, target.network.retries, context), store, mayBeFirst);
    const root = dryRun ? readOnly(reliable) : reliable;
    const stateIn = (stateDir: string) =>
      new Site(
        root,
        { ...target, stateDir },
        context,
        new SiteCache(cacheFolder, { ...target, stateDir }, true),
      ).read();
    const stateDir = await formerDeployer?.stateDir?.({ transport: root, stateIn });
    const placed = stateDir === undefined ? target : { ...target, stateDir };
    site = new Site(root, placed, context, placed === target ? cache : new SiteCache(cacheFolder, placed, dryRun));
    const transport = layoutFor(placed).view?.(root, placed) ?? root;
    emit({ type: 'phase', phase: 'plan' });
    return await work({ target: placed, context, formerDeployer, root, transport, site, dryRun, source, emit });
  } catch (error) {
    throw naming(target, error);
  } finally {
    await formerDeployer?.release?.();
    await site?.close().catch((error) => {
      context.warn(`Could not free the lock (${messageOf(error)}). The next push will take it over.`);
    });
    const closing = inBackground(connecting.then((transport) => transport.close()));
    await Promise.all([site && closing, source?.close()]);
  }
}

async function connectByBestRoute({ target, context }: Job, dryRun: boolean): Promise<Transport> {
  if (target.receiver.connection && !target.connection.scheme.startsWith('http')) {
    const { openRoute } = await import('../receiver/route.ts');
    return openRoute(target, context, !dryRun);
  }
  return retry(target.network.retries, context, () => connect(target, context));
}
