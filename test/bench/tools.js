// Each tool is `(bench, source) => deployer`. A deployer has a new folder on the host as its `root`, and a timed `push`.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { checkExact, cleanEnv, newFolder, onLink, timed } from './measure.js';

export const TITLES = {
  ssh: '`ssh://`',
  receiver: 'PHP receiver',
  sftp: '`sftp://`',
  ftp: '`ftp://`',
  ftps: '`ftpes://`',
  dav: '`dav://`',
  file: 'local folder',
};
const PROTOCOLS = { ssh: 'shell', ftps: 'ftp', dav: 'webdav' };

/** Enmuster with default settings. `near` runs it beside the servers, and `memory` notes its peak, in MB. */
export function enmuster(bench, source, route, { near = false, memory = false, layout = undefined } = {}) {
  const { host, apache, ssh, user, password, launcher } = bench.servers;
  const { name, root } = host.newFolder();
  const at = (scheme, port = '') => `${scheme}://${user}@${host.address}${port && `:${port}`}/${name}`;
  const byKey = { key: ssh.keyFile, knownHosts: ssh.knownHostsFile };
  const site = {
    ssh: { connection: at('ssh'), ...byKey },
    sftp: { connection: at('sftp'), ...byKey },
    ftp: { connection: at('ftp') },
    ftps: { connection: at('ftpes'), ca: host.certificate },
    receiver: { connection: at('ftp') },
    dav: { connection: at('dav', apache.dav) },
    file: { connection: root },
  }[route];
  const config = join(source, '.enmuster.env');
  const url = `http://${host.address}:${apache.http}/${name}/${layout ? 'current/' : ''}`;
  fs.writeFileSync(config, JSON.stringify({ site: { ...site, layout } }));
  const env = { ...cleanEnv(), ...(!site.key && { ENMUSTER_PASSWORD: password }) };
  if (route === 'receiver') {
    const install = ['server', 'install', 'site', '--yes', '--url', url];
    timed([...launcher, process.execPath, bench.command, ...install], { cwd: source, env });
  }

  const [ownPeak, anyPeak] = ['own', 'any'].map((file) => join(env.HOME, file));
  const notePeak = `import { writeFileSync } from 'node:fs';
    process.on('exit', () => writeFileSync('${ownPeak}', String(process.resourceUsage().maxRSS)));`;
  const node = memory
    ? ['time', '-f', '%M', '-o', anyPeak, process.execPath, '--import', `data:text/javascript,${encodeURI(notePeak)}`]
    : [process.execPath];
  const megabytes = (file) => (memory ? Number(fs.readFileSync(file, 'utf8')) / 1024 : undefined);
  return {
    root,
    url,
    backups: 5,
    set(settings) {
      fs.writeFileSync(config, JSON.stringify({ site: { ...JSON.parse(fs.readFileSync(config)).site, ...settings } }));
    },
    rollBack: () => timed([...node, bench.command, 'rollback'], { cwd: source, env }),
    /** With `from`, another clone pushes, and has no cache. */
    push(from = source, place = { near }) {
      if (from !== source) fs.copyFileSync(config, join(from, '.enmuster.env'));
      const cache = from === source ? {} : { XDG_CACHE_HOME: newFolder('cache') };
      const line = [...(place.near ? launcher : []), ...node, bench.command, 'push', '--json'];
      const { seconds, stdout, bytes } = onLink(bench, line, { cwd: from, env: { ...env, ...cache } });
      checkExact(from, layout ? join(root, 'current') : root);
      const { results, warnings } = JSON.parse(stdout);
      const [result] = results;
      if (warnings.some(({ message }) => message.includes('OPcache'))) throw new Error('The refresh failed.');
      // A fall back to another protocol would pass for a slow run.
      if (result.protocol !== (PROTOCOLS[route] ?? route)) throw new Error(`It went by ${result.protocol}.`);
      return { seconds, bytes, result, ownMemory: megabytes(ownPeak), anyMemory: megabytes(anyPeak) };
    },
  };
}

function peer(commandFor) {
  return (bench, source) => {
    const { name, root } = bench.servers.host.newFolder();
    const env = cleanEnv();
    const run = ({ near } = {}, ...more) => {
      const line = [...(near ? bench.servers.launcher : []), ...commandFor(bench.servers, name, ...more)];
      const { seconds, bytes } = onLink(bench, line, { cwd: source, env });
      checkExact(source, root);
      return { seconds, bytes };
    };
    return { root, run, push: (_, place) => run(place) };
  };
}

const sshCommand = ({ ssh }) => `ssh -a -x -F /dev/null -i ${ssh.keyFile} -o UserKnownHostsFile=${ssh.knownHostsFile}`;

const lftp = (scheme, settings) =>
  peer((servers, name) => {
    const { host, user, password } = servers;
    const script = `set cmd:fail-exit yes; ${settings(servers)}; open -u ${user},${password} ${scheme}://${host.address}`;
    return ['lftp', '-c', `${script}; mirror -R -e -p --parallel=8 -x '^\\.git/' . ${name}`];
  });

const gitFtp = peer(({ host, user, password }, name, action = 'push') => {
  return ['git', 'ftp', action, '-u', user, '-p', password, `ftp://${host.address}/${name}`];
});

let obscured = '';

export const PEERS = {
  rsync: peer((servers, name) => {
    const destination = `${servers.user}@${servers.host.address}:${name}/`;
    return ['rsync', '-rltz', '--delete', '--exclude=/.git', '-e', sshCommand(servers), './', destination];
  }),
  'lftp (SFTP)': lftp('sftp', (servers) => `set sftp:connect-program "${sshCommand(servers)}"`),
  'lftp (FTP)': lftp('ftp', () => 'set ftp:ssl-allow no; set ftp:list-options -a'),
  'git-ftp': (bench, source) => {
    const { root, run } = gitFtp(bench, source);
    const start = () => {
      if (bench.gitFtpInit) return run({}, 'init');
      fs.cpSync(source, root, { recursive: true, filter: (path) => path !== join(source, '.git') });
      bench.servers.host.own(root);
      run({}, 'catchup');
      return { seconds: undefined };
    };
    return { root, push: () => (fs.existsSync(join(root, '.git-ftp.log')) ? run() : start()) };
  },
  rclone: peer(({ host, apache, user, password }, name) => {
    obscured ||= timed(['rclone', 'obscure', password]).stdout.trim();
    const remote = [
      `--webdav-url=http://${host.address}:${apache.dav}`,
      `--webdav-user=${user}`,
      `--webdav-pass=${obscured}`,
    ];
    return ['rclone', 'sync', '--transfers=8', '--exclude=/.git/**', ...remote, '.', `:webdav:${name}`];
  }),
};
