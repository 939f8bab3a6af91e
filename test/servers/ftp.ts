import { join } from 'node:path';
import { findProgram, freePort, PASSWORD, UID, USER } from './host.ts';
import { npmFolder, UNPACKED } from './install.js';

/** vsftpd at its worst: 3 logins, a wrong PASV address, no EPSV, SITE or MDTM, and no patience. */
export const WORST_VSFTPD = {
  settings: { max_per_ip: 3, pasv_address: '127.0.0.9', cmds_denied: 'EPSV,SITE,MDTM', idle_session_timeout: 5 },
};

/**
 * Each server keeps the account in its home, and offers TLS with the host's certificate without demanding it.
 * `settings` are lines of vsftpd.conf. TLS sessions must be reused. `setUp` is as in `host.start`.
 */
export async function startVsftpd(host, { port, implicit = false, settings = {}, setUp } = {}) {
  port ??= await freePort();
  const all = {
    listen: true,
    listen_address: host.address,
    listen_port: port,
    background: false,
    anonymous_enable: false,
    local_enable: true,
    write_enable: true,
    local_umask: '022',
    chroot_local_user: true,
    allow_writeable_chroot: true,
    secure_chroot_dir: host.empty,
    pam_service_name: 'other',
    seccomp_sandbox: false,
    isolate: false,
    isolate_network: false,
    delay_failed_login: 0,
    ascii_upload_enable: true,
    ssl_enable: true,
    implicit_ssl: implicit,
    force_local_logins_ssl: false,
    force_local_data_ssl: false,
    require_ssl_reuse: true,
    ssl_ciphers: 'HIGH',
    rsa_cert_file: host.certificate,
    rsa_private_key_file: host.key,
    ...settings,
  };
  const word = (value) => (value === true ? 'YES' : value === false ? 'NO' : value);
  const lines = Object.entries(all).map(([name, value]) => `${name}=${word(value)}\n`);
  const config = host.write(`vsftpd-${port}.conf`, lines.join(''));
  return { port, ...(await host.start([findProgram('vsftpd'), config], port, setUp)) };
}

/** `directives` are further lines of proftpd.conf. */
export async function startProftpd(host, { port, chroot = true, directives = [], setUp } = {}) {
  port ??= await freePort();
  const config = host.write(
    `proftpd-${port}.conf`,
    `ModulePath ${UNPACKED}/usr/lib/proftpd
LoadModule mod_tls.c
ServerType standalone
DefaultServer on
DefaultAddress ${host.address}
SocketBindTight on
Port ${port}
UseIPv6 off
UseReverseDNS off
User nobody
Group nogroup
PidFile ${host.etc}/proftpd-${port}.pid
ScoreboardFile ${host.etc}/proftpd-${port}.scores
DelayEngine off
WtmpLog off
TransferLog none
AuthOrder mod_auth_unix.c
RequireValidShell off
${chroot ? 'DefaultRoot ~' : ''}
AllowOverwrite on
Umask 022
TLSEngine on
TLSRSACertificateFile ${host.certificate}
TLSRSACertificateKeyFile ${host.key}
${directives.join('\n')}
`,
  );
  return { port, ...(await host.start([findProgram('proftpd'), '-n', '-c', config], port, setUp)) };
}

/** `flags` are further arguments of pure-ftpd. */
export async function startPureFtpd(host, { port, logins = 50, flags = [], setUp } = {}) {
  port ??= await freePort();
  const command = [
    findProgram('pure-ftpd'),
    ...['-S', `${host.address},${port}`, '-4', '-l', 'unix', '-A', '-E', '-H', '-U', '133:022'],
    ...['-C', String(logins), '-c', '100', '-Y', '1', '-2', `${host.certificate},${host.key}`],
    ...['-g', `${host.etc}/pure-ftpd-${port}.pid`, ...flags],
  ];
  return { port, ...(await host.start(command, port, setUp)) };
}

export async function startPyftpdlib(host) {
  const port = await freePort();
  const script = host.write(
    `pyftpdlib-${port}.py`,
    `import logging, os, sys
sys.path.insert(0, '${UNPACKED}/usr/lib/python3/dist-packages')
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.servers import FTPServer
logging.basicConfig(level=logging.WARNING)
FTPHandler.authorizer = DummyAuthorizer()
FTPHandler.authorizer.add_user('${USER}', '${PASSWORD}', '${host.home}', perm='elradfmwMT')
os.setgid(${UID})
os.setuid(${UID})
FTPServer(('${host.address}', ${port}), FTPHandler).serve_forever()
`,
  );
  return { port, ...(await host.start(['/usr/bin/python3', '-B', '-X', 'utf8', script], port)) };
}

/** npm's ftp-srv. */
export async function startFtpSrv(host) {
  const port = await freePort();
  const script = host.write(
    `ftp-srv-${port}.cjs`,
    `const FtpSrv = require('${join(npmFolder('ftp-srv'), 'node_modules/ftp-srv')}');
const log = { child: () => log, trace() {}, debug() {}, info() {}, warn() {}, error() {} };
const server = new FtpSrv({ url: 'ftp://${host.address}:${port}', pasv_url: '${host.address}', pasv_min: 61000, log });
server.on('login', ({ password }, allow, refuse) =>
  password === '${PASSWORD}' ? allow({ root: '${host.home}' }) : refuse(new Error('Login incorrect')));
// It lets some failures of a transfer escape.
process.on('uncaughtException', console.error);
server.listen().then(() => {
  process.setgid(${UID});
  process.setuid(${UID});
});
`,
  );
  return { port, ...(await host.start([process.execPath, script], port)) };
}

/** GNU's ftpd, which keeps the account in no folder. On any port but 21 it needs an inetd. */
export async function startInetutilsFtpd(host) {
  const port = await freePort();
  const inetd = host.write(
    `inetd-${port}.py`,
    `import socket, subprocess
server = socket.create_server(('${host.address}', ${port}))
while True:
    with server.accept()[0] as client:
        subprocess.Popen(['${UNPACKED}/usr/sbin/ftpd', '--umask=022'], stdin=client, stdout=client)
`,
  );
  return { port, ...(await host.start(['/usr/bin/python3', inetd], port)) };
}
