import * as fs from 'node:fs';
import { against, attempt, medianOf, printTable, seconds, timed } from './measure.js';
import { cloneOf, commitRelease } from './sites.js';
import { enmuster, TITLES } from './tools.js';
import { badPages } from './visitors.js';

/** The routes that have the layout, and how many seconds it may add to a release. */
const MOST_EXTRA = { ssh: 0.5, receiver: 0.5, sftp: 1.5 };

/** The `releases` layout against `files`, both with `siteUrl`. */
export function releases(bench) {
  const rows = bench.routes
    .filter((route) => route in MOST_EXTRA)
    .map((route) => [
      TITLES[route],
      ...(attempt(`Releases, ${route}`, () => [...costs(bench, route), ...badPages(bench, route, 'releases')]) ?? [
        'failed',
      ]),
    ]);
  printTable(
    'The layout `releases`; visitors reload a page of 60 PHP files through five pushes and a rollback',
    [
      'Route',
      'Release with `files`',
      'With `releases`',
      'Disk for each',
      'Pages',
      'Mixed or failed',
      'Old after exit 0',
    ],
    rows,
  );
}

function costs(bench, route) {
  const [files, whole] = [undefined, 'releases'].map((layout) => inDailyUse(bench, route, layout));
  const most = files.time + MOST_EXTRA[route];
  return [
    seconds(files.time),
    against(seconds(whole.time), `at most ${seconds(most)}`, whole.time <= most),
    `${whole.megabytes.toFixed(1)} MB`,
  ];
}

/** A site that has all its backups, so that each release also prunes one. */
function inDailyUse(bench, route, layout) {
  const source = cloneOf(bench.site.folder);
  const deployer = enmuster(bench, source, route, { layout });
  deployer.set({ siteUrl: deployer.url });
  deployer.push(source, { near: true });
  let count = 0;
  const release = (place) => {
    commitRelease(source, ++count);
    return deployer.push(source, place).seconds;
  };
  const diskUse = () => Number.parseInt(timed(['du', '-sk', deployer.root]).stdout, 10) / 1024;
  const before = diskUse();
  while (count < deployer.backups) release({ near: true });
  const megabytes = (diskUse() - before) / count;
  const time = medianOf(bench.runs, release);
  for (const folder of [source, deployer.root]) fs.rmSync(folder, { recursive: true });
  return { time, megabytes };
}
