import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { against, attempt, medianOf, newFolder, printTable, seconds } from './measure.js';
import { cloneOf, commitAll, git, largeFile, write } from './sites.js';
import { enmuster, PEERS, TITLES } from './tools.js';

const MOST_KB = 200;
const INSERTED_BYTES = 80;

export const deltaRoutes = ({ routes }) => routes.filter((route) => route === 'ssh' || route === 'receiver');

function withInsertion(bytes, number) {
  const at = Math.floor((bytes.length * (((number * 37) % 97) + 1)) / 99);
  return Buffer.concat([
    bytes.subarray(0, at),
    Buffer.from(randomBytes(INSERTED_BYTES / 2).toString('hex')),
    bytes.subarray(at),
  ]);
}

/** Each makes a repository, and returns it with the function that edits it. */
const CASES = {
  'A file of 30 MB, in Git'(bench) {
    const source = commitAll(largeFile(bench.tiny ? 1 : 30));
    const edit = (number) => {
      write(source, 'large.bin', withInsertion(fs.readFileSync(join(source, 'large.bin')), number));
      commitAll(source);
    };
    return { source, edit };
  },

  'A bundle of 4 MB, git-ignored, renamed by its hash'({ site }) {
    const source = newFolder('bundle');
    const scripts = site.paths.filter((path) => path.endsWith('.min.js'));
    let code = Buffer.concat(scripts.map((path) => fs.readFileSync(join(site.folder, path)))).subarray(0, 4 * 2 ** 20);
    const edit = (number) => {
      code = withInsertion(code, number);
      const name = `assets/app-${createHash('sha1').update(code).digest('hex').slice(0, 8)}.js`;
      fs.rmSync(join(source, 'assets'), { recursive: true, force: true });
      write(source, name, code);
      // rsync passes over a file of the same size that was changed within a second.
      write(source, 'index.html', `<script src="${name}"></script>\n${'\n'.repeat(number)}`);
      commitAll(source);
    };
    git(source, 'init', '-q', '-b', 'main');
    write(source, '.git/info/exclude', '/assets/\n');
    edit(0);
    return { source, edit, settings: { include: ['assets/'] } };
  },
};

/** As in CI: no old commit and no cache, but what the build made. */
function freshClone(source, { include = [] }) {
  const clone = cloneOf(source, '--depth=1');
  for (const path of include) fs.cpSync(join(source, path), join(clone, path), { recursive: true });
  return clone;
}

/** Only Enmuster keeps anything between runs, so only it is also measured from a fresh clone. */
function measure(bench, make, tool) {
  const { source, edit, settings = {} } = make(bench);
  const deployer = tool(bench, source);
  deployer.set?.(settings);
  deployer.push(source, { near: true });
  let edits = 0;
  const costFrom = (clone) => {
    let bytes = 0;
    const time = medianOf(bench.runs, () => {
      edit(++edits);
      const from = clone();
      const run = deployer.push(from);
      if (from !== source) fs.rmSync(from, { recursive: true });
      bytes = Math.max(bytes, run.bytes);
      return run.seconds;
    });
    return { time, kB: Math.round(bytes / 1000) };
  };
  const costs = { ...costFrom(() => source), fresh: deployer.set && costFrom(() => freshClone(source, settings)) };
  for (const folder of [source, deployer.root]) fs.rmSync(folder, { recursive: true });
  return costs;
}

/** A small edit to a large file: the median time, and the most bytes that any run put on the link. */
export function deltas(bench) {
  const rows = Object.entries(CASES).flatMap(([title, make]) => {
    const run = (name, tool) => attempt(`${title}, ${name}`, () => measure(bench, make, tool));
    const peer = bench.skip.includes('rsync') ? undefined : run('rsync', PEERS.rsync);
    const cellsOf = ({ time, kB }) => [
      against(`${kB} kB`, `under ${MOST_KB}`, kB < MOST_KB),
      peer ? against(seconds(time), "at most rsync's", time <= peer.time) : seconds(time),
    ];
    const ours = deltaRoutes(bench).map((route) => {
      const costs = run(route, (_, source) => enmuster(bench, source, route));
      return [title, TITLES[route], ...(costs ? [...cellsOf(costs), ...cellsOf(costs.fresh)] : ['failed'])];
    });
    return peer ? [...ours, [title, 'rsync', `${peer.kB} kB`, seconds(peer.time)]] : ours;
  });
  printTable(
    `${INSERTED_BYTES} bytes inserted, over ${bench.mbit} Mbit/s`,
    ['Into', 'Route', 'On the link', 'Time', 'From a shallow clone: on the link', 'Time'],
    rows,
  );
}
