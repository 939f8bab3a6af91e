/** What deployed a site before us: the settings that are here, and the record that it left. */
import { resolve } from 'node:path';
import { EnmusterError } from '../base/errors.ts';
import { readIfPresent } from '../base/files.ts';
import { staysInside } from '../base/paths.ts';
import type { JsonObject } from '../config/document.ts';
import { splitUrl } from '../config/url.ts';
import type { Job } from '../deploy/options.ts';
import type { RemoteStat, Transport } from '../transport/transport.ts';
import type { Listing } from './claims.ts';
import { parseRevision } from './creep/record.ts';
import { parseSyncState } from './ftp-deploy-action/record.ts';
import { parseDeploymentFile } from './ftp-deployment/record.ts';
import { GitFtpConfig } from './git-ftp/config.ts';
import type { GitFtpSetup } from './git-ftp/target.ts';
import { commitIn, readBytes, statRecords } from './records.ts';
import { ALL_TOOLS, everySetup } from './setups.ts';
import { ACTION_RECORD, type RecordPlace, TOOLS, type Tool, type Translation } from './translation.ts';

export interface FormerRecord {
  readonly tool: Tool;
  readonly place: RecordPlace;
  /** A commit, or a list of files. */
  readonly content?: string | Listing;
}

export interface Past {
  readonly setups: ReadonlyMap<Tool, Translation | EnmusterError>;
  /** The newest, where several tools have had their turn. */
  readonly record?: FormerRecord;
}

/** Those of a set-up's targets that are most like ours, by name, host, path and source. */
export function counterparts({ targets, shared, folder }: Translation, { target }: Job): string[] {
  const { host, path } = target.connection;
  const likeness = (name: string, { connection, source = shared.source }: JsonObject) => {
    const [, server, theirs = String(connection)] =
      /^([^/]*?)(?::\d+)?\/(.*)$/s.exec(splitUrl(String(connection))?.rest ?? '') ?? [];
    const [one, other] = [path, theirs].map((each) => each.replace(/^[./~]+|\/+$/g, ''));
    const isSameSource = resolve(folder, String(source ?? '.')) === target.source.path;
    return (
      2 * Number(name === target.name) + 2 * Number(one === other) + Number(server === host) + Number(isSameSource)
    );
  };
  const scores = [...targets].map(([name, settings]) => [name, likeness(name, settings)] as const);
  const best = Math.max(...scores.map(([, score]) => score));
  return scores.filter(([, score]) => score === best).map(([name]) => name);
}

async function placesOf(
  tool: Tool,
  setup: Translation | EnmusterError | undefined,
  gitFtp: GitFtpSetup | undefined,
  job: Job,
): Promise<RecordPlace[]> {
  const { target, context } = job;
  const named = tool === 'ftp-deploy-action' ? context.env[ACTION_RECORD] : undefined;
  if (named) return [{ file: named }];
  const readable = setup instanceof EnmusterError ? undefined : setup;
  const names = readable ? counterparts(readable, job) : [];
  if (tool === 'git-ftp') {
    // After `import`, a log with a name of its own is still named in git-ftp's configuration.
    const config =
      gitFtp || !setup ? undefined : await GitFtpConfig.read(target.baseFolder, context).catch(() => undefined);
    return [
      { file: gitFtp?.logFile ?? config?.logOf(names.length === 1 ? names[0] : target.name) ?? TOOLS[tool].record },
    ];
  }
  const places = names.flatMap((name) => readable?.records?.get(name) ?? []);
  const local =
    tool === 'creep' && target.state === 'local' ? [resolve(target.baseFolder, TOOLS[tool].record)] : undefined;
  return places.length > 0 ? places : [{ file: TOOLS[tool].record, local }];
}

function parse({ tool, place }: FormerRecord, bytes: Buffer, { target, context }: Job): FormerRecord['content'] {
  const { file, location = target.name, local } = place;
  if (tool === 'ftp-deploy-action') return parseSyncState(bytes.toString(), file);
  if (tool === 'ftp-deployment') return parseDeploymentFile(bytes, file);
  if (tool === 'creep') {
    const revision = parseRevision(bytes.toString(), file, location, !local);
    return typeof revision === 'object' ? { digests: revision } : revision;
  }
  const commit = commitIn(bytes.toString());
  if (!commit && tool === 'git-ftp') context.warn(`${file} on the host names no commit, and is passed over.`);
  return commit;
}

/** A record above the site's folder is out of reach on some routes. */
async function statOutside(file: string, transport: Transport, { context }: Job): Promise<RemoteStat | undefined> {
  return transport.stat([file]).then(
    ([stat]) => stat,
    (error) => {
      if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
      context.warn(`Could not look for the record ${file}: ${error.message}`);
      return undefined;
    },
  );
}

/** `isOwnFile` tells a path that the source has, which is then no record. */
export async function readPast(
  transport: Transport,
  gitFtp: GitFtpSetup | undefined,
  isOwnFile: (path: string) => boolean,
  job: Job,
): Promise<Past> {
  const setups = await everySetup({ ...job.context, cwd: job.target.baseFolder });
  const lists = await Promise.all(
    ALL_TOOLS.map(async (tool) =>
      (await placesOf(tool, setups.get(tool), gitFtp, job)).map((place) => ({ tool, place })),
    ),
  );
  const wanted = lists.flat().filter(({ tool, place }) => tool !== 'phploy' || !isOwnFile(place.file));
  const inside = wanted.filter(({ place }) => !place.local && staysInside(place.file));
  const stats = await statRecords(
    transport,
    inside.map(({ place }) => place.file),
    gitFtp !== undefined,
    job.context,
  );
  const present: (FormerRecord & { seconds?: number })[] = [];
  for (const each of wanted) {
    const { local, file } = each.place;
    const stat = local
      ? undefined
      : inside.includes(each)
        ? stats[inside.indexOf(each)]
        : await statOutside(file, transport, job);
    if (local || (stat && stat.kind !== 'folder')) present.push({ ...each, seconds: stat?.mtime });
  }

  // Where times don't settle it, the tool that is set up here comes first, and git-ftp before creep.
  const rank = ({ tool }: FormerRecord) => 2 * Number(setups.has(tool)) + Number(tool === 'git-ftp');
  for (const found of present.sort((a, b) => (b.seconds ?? 0) - (a.seconds ?? 0) || rank(b) - rank(a))) {
    const { local, file } = found.place;
    const [bytes] = local
      ? (await Promise.all(local.map((path) => readIfPresent(path)))).filter(Boolean)
      : await readBytes(transport, [file]);
    const content = bytes && parse(found, bytes, job);
    if (content === undefined) continue;
    const time = found.seconds === undefined ? undefined : found.seconds * 1000;
    return { setups, record: { ...found, content: typeof content === 'string' ? content : { time, ...content } } };
  }
  return { setups };
}
