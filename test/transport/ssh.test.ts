import { afterAll } from 'vitest';
import { connect } from '../../src/transport/connect.ts';
import { createHost, findProgram, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import {
  SYSTEM_SSH,
  sshTarget,
  startDropbear,
  startProftpdSftp,
  startRcloneSftp,
  startSshd,
  toolFolder,
  useBusyBox,
} from '../servers/ssh.ts';
import { conformance } from './conformance.ts';

const skip = lacksServers('sshd', 'ssh-keygen', 'busybox', 'bsdtar', 'perl', 'bash', 'proftpd', 'dropbear', 'rclone');
const host = skip ? undefined : createHost();
const nas = skip ? undefined : createHost();
afterAll(() => Promise.all([host?.stop(), nas?.stop()]));

function check(title, scheme, options = () => ({}), { deltas, ...ssh } = {}) {
  let starting = null;
  conformance(title, {
    open: connect,
    skip,
    deltas,
    async newSite() {
      starting ??= startSshd(host, options());
      const { name, root } = host.newFolder();
      return { root, target: sshTarget(host, await starting, scheme, name, ssh) };
    },
  });
}

const onlyTools = (name, pick) => () => ({ sftp: false, path: toolFolder(host, name, pick) });

check('SFTP', 'sftp');
check('SFTP with no links and no overwriting rename', 'sftp', () => ({
  sftp: false,
  config: ['Subsystem sftp internal-sftp -P hardlink,posix-rename'],
}));
check('ssh:// on an SFTP-only server', 'ssh', () => ({ sftp: 'only' }));
check("SFTP through the system's ssh", 'sftp', undefined, {
  command: SYSTEM_SSH,
});
check("one session at a time through the system's ssh", 'ssh', () => ({ config: ['MaxSessions 1'] }), {
  command: SYSTEM_SSH,
  deltas: 'all',
});
check('a shell with Perl', 'ssh', () => ({ sftp: false }), { deltas: 'all' });
check(
  'a shell with GNU tools',
  'ssh',
  onlyTools('gnu', (_, usual) => usual),
  { deltas: 'no sums' },
);
check(
  'bash with bsdtar, no stat and one session at a time',
  'ssh',
  () => {
    const programs = { tar: findProgram('bsdtar'), sh: findProgram('bash'), stat: undefined };
    return {
      ...onlyTools('bsd', (tool, usual) => (tool in programs ? programs[tool] : usual))(),
      config: ['MaxSessions 1'],
    };
  },
  { deltas: 'no sums' },
);

/** A server that takes the account's password. */
function checkOther(title, scheme, on, start, more = {}) {
  let starting = null;
  conformance(title, {
    open: connect,
    skip,
    ...more,
    async newSite() {
      starting ??= start(on);
      const { port, hostKey } = await starting;
      const { name, root } = on.newFolder();
      const connection = { scheme, host: on.address, port, path: name };
      return { root, target: { connection, user: USER, password: PASSWORD, ssh: { hostKey } } };
    },
  });
}

checkOther("ssh:// on ProFTPD's SFTP server", 'ssh', host, startProftpdSftp);
checkOther('ssh:// on rclone', 'ssh', host, startRcloneSftp, { lacks: ['modes', 'linkedFolders'] });
checkOther(
  'Dropbear with BusyBox',
  'ssh',
  nas,
  () => {
    useBusyBox(nas);
    return startDropbear(nas);
  },
  { deltas: 'no sums' },
);
