import { rmSync } from 'node:fs';
import { against, attempt, cleanEnv, medianOf, printTable, seconds, timed } from './measure.js';
import { cloneOf, commitAll, commitRelease, copiesOf, git, largeFile, manyFiles } from './sites.js';
import { enmuster, TITLES } from './tools.js';

const megabytes = (value) => `${Math.round(value)} MB`;
const remove = (...folders) => folders.map((folder) => rmSync(folder, { recursive: true }));
const rowOf = (title, cells) => [title, ...(attempt(title, cells) ?? ['failed'])];

/** A first push into a new folder, which is then removed. */
function firstPush(bench, source, route, options) {
  const deployer = enmuster(bench, source, route, options);
  try {
    return deployer.push();
  } finally {
    remove(deployer.root);
  }
}

function startup(bench) {
  const env = cleanEnv();
  const time = (...args) => 1000 * medianOf(4 * bench.runs, () => timed([process.execPath, ...args], { env }).seconds);
  const bare = time('-e', '0');
  const rows = ['--version', '-h'].map((flag) =>
    rowOf(`\`${flag}\``, () => {
      const own = time(bench.command, flag);
      return [`${Math.round(own)} ms`, against(`${Math.round(own - bare)} ms`, 'at most 100', own - bare <= 100)];
    }),
  );
  printTable(
    'Start-up',
    ['Command', 'Time', 'More than bare Node'],
    [['bare Node', `${Math.round(bare)} ms`], ...rows],
  );
}

function tenfold(bench) {
  const sources = [1, 10].map((copies) => copiesOf(bench.site, copies));
  const growth = (ratio) => against(`${ratio.toFixed(1)} ×`, 'at most 11', ratio <= 11);
  const rows = ['file', ...bench.routes].map((route) =>
    rowOf(TITLES[route], () => {
      const [one, ten] = sources.map((source) => firstPush(bench, source, route, { near: true, memory: true }));
      return [
        ...[seconds(one.seconds), seconds(ten.seconds), growth(ten.seconds / one.seconds)],
        ...[megabytes(one.ownMemory), megabytes(ten.ownMemory), growth(ten.ownMemory / one.ownMemory)],
      ];
    }),
  );
  remove(...sources);
  const title = `A first push of 10 times the site (${10 * bench.site.paths.length} files), with no link in the way`;
  printTable(title, ['Route', 'Time', 'At 10 times', 'Growth', 'Memory', 'At 10 times', 'Growth'], rows);
}

function many(bench) {
  const count = bench.tiny ? 200 : 100_000;
  const source = manyFiles(count);
  const kinds = {
    folder() {},
    'Git, every object loose': () => commitAll(source),
    'Git, packed': () => git(source, 'gc', '-q'),
  };
  const rows = Object.entries(kinds).map(([kind, prepare]) =>
    rowOf(kind, () => {
      prepare();
      const deployer = enmuster(bench, source, 'file', { memory: true });
      deployer.push();
      let peak = 0;
      const time = medianOf(bench.runs, () => {
        const run = deployer.push();
        peak = Math.max(peak, run.ownMemory);
        return run.seconds;
      });
      remove(deployer.root);
      const most = kind === 'folder' ? 2 : 0.5;
      return [against(seconds(time), `under ${most}`, time < most), against(megabytes(peak), 'under 400', peak < 400)];
    }),
  );
  remove(source);
  printTable(`No change at ${count} files, to a local folder`, ['Source', 'Time', 'Peak memory'], rows);
}

/** The rows of each route, first from a plain folder and then from Git. */
function withLargeFile(bench, size, cells) {
  const source = largeFile(size);
  const rows = ['folder', 'Git'].flatMap((kind) => {
    if (kind === 'Git') commitAll(source);
    return bench.routes.map((route) => rowOf(`${TITLES[route]}, from ${kind}`, () => cells(source, route)));
  });
  remove(source);
  return rows;
}

function memory(bench) {
  const size = bench.tiny ? 4 : 2048;
  const rows = withLargeFile(bench, size, (source, route) => {
    const { seconds: time, ownMemory, anyMemory } = firstPush(bench, source, route, { near: true, memory: true });
    return [seconds(time), against(megabytes(ownMemory), 'at most 200', ownMemory <= 200), megabytes(anyMemory)];
  });
  const head = ['Route', 'Time', 'Peak memory', 'Largest process, with Git and the files that it maps'];
  printTable(`A file of ${size} MB, with no link in the way`, head, rows);
}

function rate(bench) {
  const size = bench.tiny ? 1 : 2048;
  const rows = withLargeFile(bench, size, (source, route) => {
    const time = firstPush(bench, source, route).seconds;
    const percent = (100 * size * 2 ** 20 * 8) / time / (bench.mbit * 1e6);
    return [seconds(time), against(`${percent.toFixed(1)}%`, 'at least 90', percent >= 90)];
  });
  printTable(`A file of ${size} MB across the link`, ['Route', 'Whole process', "Share of the link's rate"], rows);
}

function switching(bench) {
  const rows = bench.routes.map((route) =>
    rowOf(TITLES[route], () => {
      const source = cloneOf(bench.site.folder);
      const deployer = enmuster(bench, source, route);
      deployer.push(source, { near: true });
      commitRelease(source, 1, { edits: 1000, additions: 0, deletions: 0 });
      const { seconds: time, result } = deployer.push();
      remove(source, deployer.root);
      const lasted = seconds(result.switchSeconds);
      const judged = route === 'dav' ? lasted : against(lasted, 'under 1', result.switchSeconds < 1);
      return [result.counts.updated, seconds(time), judged];
    }),
  );
  printTable('The switch of a large release', ['Route', 'Files', 'Whole push', 'Switch'], rows);
}

export const SCALE = { startup, tenfold, many, memory, rate, switch: switching };
