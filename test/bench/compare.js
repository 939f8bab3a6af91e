import { rmSync } from 'node:fs';
import { against, attempt, medianOf, printTable, seconds } from './measure.js';
import { cloneOf, commitRelease } from './sites.js';
import { enmuster, PEERS, TITLES } from './tools.js';

export const CASES = { first: 'First push', release: 'Release', unchanged: 'No change' };
const SHALLOW_EXTRA_SECONDS = 0.4;

/** For each route and case: the peer, and the greatest share of its time that Enmuster may take. */
const TARGETS = {
  ssh: { first: ['rsync', 1.1], release: ['rsync', 0.75], unchanged: ['rsync', 0.6] },
  receiver: { first: ['rsync', 1.2], release: ['rsync', 0.65], unchanged: ['rsync', 0.45] },
  sftp: { first: ['lftp (SFTP)', 0.11], release: ['lftp (SFTP)', 0.15], unchanged: ['lftp (SFTP)', 0.09] },
  ftp: { first: ['lftp (FTP)', 0.58], release: ['git-ftp', 0.18], unchanged: ['git-ftp', 0.8] },
  ftps: {},
  dav: { first: ['rclone', 0.15], release: ['rclone', 0.4], unchanged: ['rclone', 0.22] },
};

export function comparePeers(bench) {
  const ours = new Map();
  const theirs = new Map();
  for (const route of bench.routes) {
    const tool = (_, source) => enmuster(bench, source, route);
    ours.set(
      route,
      attempt(`Enmuster, ${route}`, () => measure(bench, tool, [...Object.keys(CASES), 'shallow'])),
    );
    const targets = Object.entries(TARGETS[route]);
    for (const [, [peer]] of targets) {
      if (theirs.has(peer) || bench.skip.includes(peer.split(' ')[0])) continue;
      const cases = targets.filter(([, [name]]) => name === peer).map(([name]) => name);
      theirs.set(
        peer,
        attempt(peer, () => measure(bench, PEERS[peer], cases)),
      );
    }
  }

  const timesOf = (times) => (times ? Object.keys(CASES).map((name) => seconds(times[name])) : ['failed']);
  const shallowOf = ({ shallow, release }) =>
    against(seconds(shallow), `release + ${SHALLOW_EXTRA_SECONDS} s`, shallow - release <= SHALLOW_EXTRA_SECONDS);
  printTable(
    'Times',
    ['Tool', ...Object.values(CASES), 'Release from a shallow clone'],
    [
      ...[...ours].map(([route, times]) => [
        `Enmuster, ${TITLES[route]}`,
        ...timesOf(times),
        times && shallowOf(times),
      ]),
      ...[...theirs].map(([peer, times]) => [peer, ...timesOf(times)]),
    ],
  );
  const ratioOf = (route, name) => {
    const [peer, target] = TARGETS[route][name] ?? [];
    const ratio = ours.get(route)?.[name] / theirs.get(peer)?.[name];
    return Number.isNaN(ratio) ? '' : against(`${ratio.toFixed(2)} × ${peer}`, `at most ${target}`, ratio <= target);
  };
  const rows = bench.routes.map((route) => [TITLES[route], ...Object.keys(CASES).map((name) => ratioOf(route, name))]);
  const filled = rows.filter((row) => row.slice(1).some(Boolean));
  if (filled.length > 0) printTable("Share of the peer's time", ['Route', ...Object.values(CASES)], filled);
}

export function measure(bench, tool, cases) {
  const folders = [];
  let [source, deployer, releases] = [undefined, undefined, 0];
  const steps = {
    first(place) {
      source = cloneOf(bench.site.folder);
      deployer = tool(bench, source);
      folders.push(source, deployer.root);
      return deployer.push(source, place).seconds;
    },
    release(place) {
      commitRelease(source, ++releases);
      return deployer.push(source, place).seconds;
    },
    unchanged: () => deployer.push().seconds,
    shallow() {
      commitRelease(source, ++releases);
      folders.push(cloneOf(source, '--depth=1'));
      return deployer.push(folders.at(-1)).seconds;
    },
  };
  const times = cases.includes('first') ? {} : { first: steps.first() };
  for (const name of cases) {
    // A site in daily use has all its backups, so each release also prunes one.
    for (let count = 0; name === 'release' && count < (deployer.backups ?? 0); count++) steps.release({ near: true });
    times[name] = medianOf(bench.runs, steps[name]);
  }
  for (const folder of folders) rmSync(folder, { recursive: true });
  return times;
}
