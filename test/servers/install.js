// Gets the servers and tools that the tests run, from Debian's packages. Where it can't, their tests skip.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const UNPACKED = '/var/tmp/enmuster-test-packages';

const INSTALL = `openssl openssh-server openssh-client perl zstd tcsh fish busybox libarchive-tools apache2-bin php-cli php-fpm
  php-codesniffer libwrap0 libsodium23 libhiredis0.14 libmemcached11 libmemcachedutil2 libpcre2-posix3
  wine wine64 zsh tmux groff-base git-ftp git-lfs curl zip chromium fonts-inter
  python3 php-twig libxxhash0 libsqlite3-0 libnettle8 liblua5.1-0 libyajl2 rclone dropbear-bin putty-tools`;

// The FTP servers conflict as packages, and the others would start as services, so these are only unpacked.
const UNPACK = `vsftpd proftpd-core proftpd-mod-crypto pure-ftpd tinyproxy-bin microsocks
  python3-pyftpdlib inetutils-ftpd nginx libnginx-mod-http-dav-ext lighttpd lighttpd-mod-webdav
  libapache2-mod-security2 modsecurity-crs`;

// Not development dependencies, which an install from Git would fetch too.
const FROM_NPM = { 'ftp-srv': '4.6.3' };

export function canInstall() {
  return process.getuid?.() === 0 && existsSync('/usr/bin/apt-get');
}

export function getPackages(install, unpack) {
  const words = (text) => text.trim().split(/\s+/);
  const status = (name) => spawnSync('dpkg-query', ['-Wf', '${Status}', name], { encoding: 'utf8' }).stdout;
  const toInstall = words(install).filter((name) => !status(name).includes('ok installed'));
  const toUnpack = words(unpack).filter((name) => !existsSync(join(UNPACKED, `${name}.done`)));
  if (toInstall.length + toUnpack.length === 0) return;
  mkdirSync(UNPACKED, { recursive: true });
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const run = (program, ...args) => execFileSync(program, args, { cwd: UNPACKED, env, stdio: ['ignore', 'ignore', 2] });
  console.log(`Getting from Debian: ${[...toInstall, ...toUnpack].join(' ')}`);
  run('apt-get', 'update', '-qq');
  if (toInstall.length > 0) run('apt-get', 'install', '-y', '-qq', '--no-install-recommends', ...toInstall);
  for (const name of toUnpack) {
    run('apt-get', 'download', '-qq', '-o', 'APT::Sandbox::User=root', name);
    const deb = readdirSync(UNPACKED).find((file) => file.startsWith(`${name}_`));
    run('dpkg', '-x', deb, '.');
    writeFileSync(join(UNPACKED, `${name}.done`), '');
  }
}

/** Where a server from npm is, with its own `node_modules`. */
export function npmFolder(name) {
  return join(UNPACKED, 'npm', `${name}-${FROM_NPM[name]}`);
}

function getFromNpm() {
  for (const [name, version] of Object.entries(FROM_NPM)) {
    const folder = npmFolder(name);
    if (existsSync(join(folder, 'done'))) continue;
    console.log(`Getting from npm: ${name}`);
    const flags = ['--prefix', folder, '--ignore-scripts', '--omit=optional', '--no-audit', '--loglevel=error'];
    execFileSync('npm', ['install', ...flags, `${name}@${version}`], { stdio: ['ignore', 'ignore', 2] });
    writeFileSync(join(folder, 'done'), '');
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  if (canInstall()) {
    getPackages(INSTALL, UNPACK);
    getFromNpm();
  } else console.log('Not root on Debian: tests that need a real server will be skipped.');
}
