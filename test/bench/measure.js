import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A case is run again only while it has taken less than this in all. */
const REPEAT_SECONDS = 9;
/** What the tools keep on the host, or in the source, for themselves. */
const OWN_FILES = ['.git', '.git-ftp.log', '.enmuster*', 'enmuster-*.php'];

export const newFolder = (name) => mkdtempSync(join(tmpdir(), `${name}-`));

/** An environment with a new home: no cache, no proxy, and nobody's settings. */
export function cleanEnv() {
  const author = { NAME: 'Benchmark', EMAIL: 'bench@site.test' };
  const git = ['AUTHOR', 'COMMITTER'].flatMap((role) =>
    Object.entries(author).map(([k, v]) => [`GIT_${role}_${k}`, v]),
  );
  return { PATH: process.env.PATH, HOME: newFolder('home'), LANG: 'C.UTF-8', ...Object.fromEntries(git) };
}

/** Runs a command to its end, which must be a success, and times the whole process. */
export function timed([program, ...args], options = {}) {
  const start = performance.now();
  const settings = { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'], maxBuffer: 2 ** 29, ...options };
  const { status, stdout, stderr, error } = spawnSync(program, args, settings);
  const seconds = (performance.now() - start) / 1000;
  if (status === 0) return { seconds, stdout };
  throw new Error(`${[program, ...args].join(' ')} failed:\n${error ?? stderr.slice(-2000) + stdout.slice(0, 2000)}`);
}

/** Like `timed`, and counts the bytes that cross the link, both ways and with their packets' headers. */
export function onLink({ link }, command, options) {
  const count = () => {
    const line = readFileSync('/proc/self/net/dev', 'utf8').match(new RegExp(`${link.device}:(.*)`))[1];
    const fields = line.trim().split(/ +/).map(Number);
    return fields[0] + fields[8];
  };
  // Or the kernel writes out the last case's files during this one, on the same cores.
  timed(['sync']);
  const before = count();
  const run = timed(command, options);
  return { ...run, bytes: count() - before };
}

export function checkExact(source, root) {
  timed(['diff', '-rq', ...OWN_FILES.map((pattern) => `--exclude=${pattern}`), source, root]);
}

/** The median of what `once` returns, in seconds. */
export function medianOf(runs, once) {
  const times = [];
  while (times.length < runs && times.reduce((sum, time) => sum + time, 0) < REPEAT_SECONDS) times.push(once());
  times.sort((a, b) => a - b);
  return (times[(times.length - 1) >> 1] + times[times.length >> 1]) / 2;
}

/** Lets the other cases go on after a failure, which is shown and fails the benchmark. */
export function attempt(title, work) {
  console.error(`${title}…`);
  try {
    return work();
  } catch (error) {
    console.error(`FAILED: ${title}: ${error.message}`);
    process.exitCode = 1;
  }
}

export const seconds = (value) => (value === undefined ? '' : `${value.toFixed(value < 10 ? 2 : 1)} s`);

/** A figure with its target, marked if it misses. */
export const against = (text, target, met) => (met ? `${text} (${target})` : `**${text} (${target}: missed)**`);

export function printTable(title, head, rows) {
  const lines = [head, head.map(() => '---'), ...rows].map(
    (row) => `| ${head.map((_, n) => row[n] ?? '').join(' | ')} |`,
  );
  console.log(`\n### ${title}\n\n${lines.join('\n')}`);
}
