import { afterAll, beforeAll } from 'vitest';
import { sleep } from '../../src/base/concurrency.ts';
import { isTransient } from '../../src/base/errors.ts';
import { open } from '../../src/transport/ftp/index.ts';
import {
  startFtpSrv,
  startInetutilsFtpd,
  startProftpd,
  startPureFtpd,
  startPyftpdlib,
  startVsftpd,
  WORST_VSFTPD,
} from '../servers/ftp.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { ftpSite } from '../support/ftp.ts';
import { conformance } from './conformance.ts';

const skip = lacksServers('vsftpd', 'proftpd', 'pure-ftpd', 'ftpd', 'python3');
const ports = {};
const host = skip ? undefined : createHost();

beforeAll(async () => {
  if (skip) return;
  const servers = {
    vsftpd: startVsftpd(host),
    implicit: startVsftpd(host, { implicit: true }),
    worst: startVsftpd(host, WORST_VSFTPD),
    proftpd: startProftpd(host, { chroot: false }),
    pure: startPureFtpd(host),
    pyftpdlib: startPyftpdlib(host),
    ftpSrv: startFtpSrv(host),
    inetutils: startInetutilsFtpd(host),
  };
  for (const [name, server] of Object.entries(servers)) ports[name] = (await server).port;
});
afterAll(() => host?.stop());

/** A server with few logins may still be counting those of the test before. */
async function openWhenFree(target, context, tries = 20) {
  try {
    return await open(target, context);
  } catch (error) {
    if (tries === 0 || !isTransient(error)) throw error;
    await sleep(100);
    return openWhenFree(target, context, tries - 1);
  }
}

function suite(title, server, settings = {}, limits = {}) {
  const newSite = () => ftpSite(host, ports[server], { network: { connections: 3 }, ...settings });
  conformance(title, { open: server === 'worst' ? openWhenFree : open, skip, newSite, ...limits });
}

const PURE = { refusedNames: ['trail '] };

suite('vsftpd', 'vsftpd');
suite('vsftpd with explicit TLS', 'vsftpd', { scheme: 'ftpes' });
suite('vsftpd with implicit TLS, in active mode', 'implicit', { scheme: 'ftps', ftp: { active: true } });
suite('vsftpd at its worst', 'worst', { network: {} }, { lacks: ['modes', 'times', 'setTimes', 'touch'] });
suite('ProFTPD', 'proftpd');
suite('ProFTPD with TLS, without pipelining', 'proftpd', { scheme: 'ftpes', ftp: { pipeline: false } });
suite('Pure-FTPd in active mode', 'pure', { ftp: { active: true, epsv: false } }, PURE);
suite('Pure-FTPd with TLS', 'pure', { scheme: 'ftpes' }, PURE);
suite('pyftpdlib', 'pyftpdlib');
suite('ftp-srv', 'ftpSrv', {}, { lacks: ['setTimes', 'touch', 'backupTimes'], refusedNames: ['say "hi"'] });
suite('inetutils-ftpd', 'inetutils', {}, { lacks: ['setTimes', 'touch', 'longestName'] });
