// Started by run.js, in the client's network namespace.
import { register } from 'node:module';
import { cpus, release, totalmem } from 'node:os';
import { comparePeers } from './compare.js';
import { deltas } from './deltas.js';
import { home } from './home.js';
import { releases } from './releases.js';
import { SCALE } from './scale.js';
import { wordpress } from './sites.js';
import { visitors } from './visitors.js';

register('./typescript.js', import.meta.url);
const { startServers } = await import('./servers.js');

const stage = JSON.parse(process.argv[2]);
const bench = { ...stage, servers: await startServers(stage.host), site: wordpress(stage.tiny) };

const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Linux ${release()}`;
console.log(`${machine}, Node ${process.versions.node}. Link: ${bench.rtt} ms round trip, ${bench.mbit} Mbit/s.`);
console.log(`Site: ${bench.site.paths.length} files. Short cases are medians of up to ${bench.runs} runs.`);

const sections = { peers: comparePeers, deltas, home, ...SCALE, releases, visitors };
for (const name of bench.sections) {
  const start = performance.now();
  sections[name](bench);
  console.error(`"${name}" took ${Math.round((performance.now() - start) / 1000)} s.`);
}
// run.js ends the servers.
process.exit();
