import { startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, PASSWORD, USER } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';

export async function startServers({ address, namespace }) {
  const launcher = ['ip', 'netns', 'exec', namespace];
  const host = createHost({ address, launcher });
  const [apache, ftp, ssh] = await Promise.all([
    startApache(host),
    startVsftpd(host, { port: 21 }),
    startSshd(host, { port: 22 }),
  ]);
  return { host, launcher, apache, ftp, ssh, user: USER, password: PASSWORD };
}
