import { CASES, measure } from './compare.js';
import { deltaRoutes, deltas } from './deltas.js';
import { attempt, printTable, seconds } from './measure.js';
import { HOME_MBIT } from './options.js';
import { enmuster, PEERS, TITLES } from './tools.js';

/** Against rsync on a link as at home, where bytes count for more than round trips. */
export function home(bench) {
  const tools = deltaRoutes(bench).map((route) => [
    `Enmuster, ${TITLES[route]}`,
    (_, source) => enmuster(bench, source, route),
  ]);
  if (!bench.skip.includes('rsync')) tools.push(['rsync', PEERS.rsync]);
  const slow = { ...bench, mbit: HOME_MBIT, runs: Math.min(bench.runs, 3) };
  process.kill(bench.link.pid, 'SIGUSR1');
  try {
    const rows = tools.map(([title, tool]) => {
      const times = attempt(`At home, ${title}`, () => measure(slow, tool, Object.keys(CASES)));
      return [title, ...(times ? Object.values(times).map(seconds) : ['failed'])];
    });
    printTable(`Over ${HOME_MBIT} Mbit/s`, ['Tool', ...Object.values(CASES)], rows);
    deltas(slow);
  } finally {
    process.kill(bench.link.pid, 'SIGUSR2');
  }
}
