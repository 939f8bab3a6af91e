// Sets the stage (packages, the build, two network namespaces and their link), and runs main.js on the client's side.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { canInstall, getPackages } from '../servers/install.js';
import { removeFolder } from '../support/remove-folder.js';
import { HOME_MBIT, readOptions } from './options.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const run = (program, ...args) => execFileSync(program, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });

const options = readOptions();
if (!canInstall()) {
  console.error('The benchmark needs root on Debian, for its servers and network namespaces.');
  process.exit(2);
}
process.stderr.write(run(process.execPath, here('../servers/install.js')));
getPackages('iproute2 procps gcc libc6-dev time lftp rclone rsync', 'wordpress wordpress-theme-twentytwentythree');

const folder = mkdtempSync(join(tmpdir(), 'enmuster-bench-'));
chmodSync(folder, 0o755);
// The addresses are from the range that is set aside for benchmarks.
const [host, client] = ['host', 'client'].map((device, index) => ({
  device,
  namespace: `enmuster-bench-${process.pid}-${device}`,
  address: `198.18.0.${index + 1}`,
}));
const made = [];
// Ctrl-C reaches main.js too, and this process stays to clear up after it.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, endProcesses);

try {
  run(process.execPath, here('../../scripts/build.js'), join(folder, 'package'));
  const link = { pid: await startLink(), device: client.device };
  const stage = JSON.stringify({ ...options, folder, host, link, command: join(folder, 'package/bin/enmuster.js') });
  const main = ['netns', 'exec', client.namespace, process.execPath, here('main.js'), stage];
  const [code, signal] = await once(
    spawn('ip', main, { stdio: 'inherit', env: { ...process.env, TMPDIR: folder } }),
    'exit',
  );
  process.exitCode = code ?? 128 + constants.signals[signal];
} finally {
  endProcesses();
  for (const namespace of made) run('ip', 'netns', 'delete', namespace);
  await removeFolder(folder);
}

async function startLink() {
  const program = join(folder, 'link');
  run('gcc', '-O2', '-o', program, here('link.c'));
  for (const { namespace } of [host, client]) {
    run('ip', 'netns', 'add', namespace);
    made.push(namespace);
  }
  const args = [
    'netns',
    'exec',
    host.namespace,
    program,
    host.device,
    client.device,
    options.rtt,
    options.mbit,
    HOME_MBIT,
  ];
  const link = spawn('ip', args.map(String), { stdio: ['ignore', 'pipe', 2] });
  await new Promise((resolve, reject) => {
    link.stdout.once('data', resolve);
    link.once('exit', () => reject(new Error('The link did not start.')));
  });
  run('ip', '-n', host.namespace, 'link', 'set', client.device, 'netns', client.namespace);
  for (const { namespace, device, address } of [host, client]) {
    run('ip', '-n', namespace, 'link', 'set', 'lo', 'up');
    run('ip', '-n', namespace, 'address', 'add', `${address}/30`, 'dev', device);
    run('ip', '-n', namespace, 'link', 'set', device, 'txqueuelen', '10000', 'up');
    // Else TCP remembers the link, and each run gains from the one before.
    run('ip', 'netns', 'exec', namespace, 'sysctl', '-q', 'net.ipv4.tcp_no_metrics_save=1');
  }
  return link.pid;
}

/** All that runs in our two namespaces was started by us. */
function endProcesses() {
  for (const pid of made.flatMap((namespace) => run('ip', 'netns', 'pids', namespace).match(/\d+/g) ?? [])) {
    try {
      process.kill(Number(pid), 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}
