import { spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { phpVersion } from '../support/php-versions.js';
import { against, attempt, medianOf, newFolder, printTable, seconds, timed } from './measure.js';
import { cloneOf, commitAll, commitRelease, write } from './sites.js';
import { enmuster, TITLES } from './tools.js';

const PUSHES = 5;
const PAUSE_SECONDS = 3;
const MOST_BAD_SHARE = 0.01;
const MOST_EXTRA_SECONDS = 0.25;

/** What visitors get from PHP during releases, and what the refresh of its cache costs. */
export function visitors(bench) {
  const rows = bench.routes.map((route) => [
    TITLES[route],
    ...(attempt(`Visitors, ${route}`, () => [...badPages(bench, route), ...refreshCost(bench, route)]) ?? ['failed']),
  ]);
  printTable(
    `Two visitors reload a page of 60 PHP files through ${PUSHES} pushes, ${PAUSE_SECONDS} s apart, with \`siteUrl\``,
    ['Route', 'Pages', 'Mixed or failed', 'Old after exit 0', 'Release', 'Of that, the refresh'],
    rows,
  );
}

/** With a `layout`, a rollback follows the pushes, and no bad page is allowed. */
export function badPages(bench, route, layout) {
  const source = newFolder('versions');
  const commit = (version) => {
    for (const [path, text] of Object.entries(phpVersion(version))) write(source, path, text);
    commitAll(source);
  };
  const pause = () => timed(['sleep', String(PAUSE_SECONDS)]);
  commit(0);
  const deployer = enmuster(bench, source, route, { layout });
  deployer.set({ siteUrl: deployer.url });
  deployer.push();
  pause();

  const log = join(newFolder('visits'), 'log');
  const output = fs.openSync(log, 'a');
  const script = fileURLToPath(new URL('visitor.js', import.meta.url));
  const [program, ...args] = [...bench.servers.launcher, process.execPath, script, deployer.url];
  const children = [0, 1].map(() => spawn(program, args, { stdio: ['ignore', output, 2] }));
  let old = 0;
  try {
    pause();
    for (let version = 1; version <= PUSHES; version++) {
      commit(version);
      deployer.push();
      if (timed(['curl', '-s', deployer.url]).stdout !== String(version)) old++;
      pause();
    }
    if (layout) {
      deployer.rollBack();
      if (timed(['curl', '-s', deployer.url]).stdout !== String(PUSHES - 1)) old++;
      pause();
    }
  } finally {
    for (const child of children) child.kill();
    fs.closeSync(output);
  }
  const pages = fs.readFileSync(log, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
  const bad = pages.filter(([status, page]) => status !== 200 || !/^\d+$/.test(page)).length;
  const share = bad / pages.length;
  return [
    pages.length,
    layout
      ? against(String(bad), 'none', bad === 0)
      : against(`${bad}, ${(100 * share).toFixed(2)}%`, `under ${100 * MOST_BAD_SHARE}%`, share < MOST_BAD_SHARE),
    against(`${old} of ${PUSHES + (layout ? 1 : 0)}`, 'none', old === 0),
  ];
}

/** The receiver refreshes with or without `siteUrl`, within the switch's request, so it has nothing to compare. */
function refreshCost(bench, route) {
  const source = cloneOf(bench.site.folder);
  let releases = 0;
  const deployer = enmuster(bench, source, route);
  deployer.push(source, { near: true });
  const release = (place) => {
    commitRelease(source, ++releases);
    return deployer.push(source, place).seconds;
  };
  // A site in daily use has all its backups, so each release also prunes one.
  for (let count = 0; count < deployer.backups; count++) release({ near: true });
  const without = medianOf(bench.runs, release);
  deployer.set({ siteUrl: deployer.url });
  const time = route === 'receiver' ? without : medianOf(bench.runs, release);
  for (const folder of [source, deployer.root]) fs.rmSync(folder, { recursive: true });
  const extra = time - without;
  const cost = against(seconds(extra), `at most ${MOST_EXTRA_SECONDS} s`, extra <= MOST_EXTRA_SECONDS);
  return [seconds(time), route === 'receiver' ? 'no request of its own' : cost];
}
