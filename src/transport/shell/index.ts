import { EnmusterError, isTransient } from '../../base/errors.ts';
import { connectSsh, type SshLink } from '../../net/ssh/connect.ts';
import type { SshConnection } from '../../net/ssh/connection.ts';
import { checkOutside } from '../outside.ts';
import { SftpClient } from '../sftp/client.ts';
import { SftpTransport } from '../sftp/transport.ts';
import type { OpenTransport } from '../transport.ts';
import { Shells } from './shells.ts';
import { ShellTransport } from './transport.ts';

export const open: OpenTransport = async (target, context) => {
  const { network } = target;
  const startShells = (connection: SshConnection) => Shells.start(connection, network.timeoutMs, context);
  const startSftp = (connection: SshConnection) => SftpClient.start(connection, network, context);

  let hungUp = false;
  // The first connection settles which it is, and those after a break do the same.
  let start = async (connection: SshConnection): Promise<Shells | SftpClient> => {
    try {
      const shells = await startShells(connection);
      start = startShells;
      return shells;
    } catch (noShell) {
      // Servers that are made for SFTP alone may hang up on a request for a shell.
      if (isTransient(connection.failure) && !/^(OpenSSH|dropbear|$)/.test(connection.software)) hungUp = true;
      if (connection.failure || !(noShell instanceof EnmusterError)) throw connection.failure ?? noShell;
      const { reply = noShell.message } = noShell.details;
      context.detail(`The host has no usable shell (${reply}), so SFTP is used.`);
      start = startSftp;
      return startSftp(connection).catch((error) => {
        if (!(error instanceof EnmusterError) || error.details.reason) throw error;
        throw new EnmusterError('connect', 'The host accepted the login, but offers neither a usable shell nor SFTP.', {
          reply,
          hint: "Ask the host's provider to turn on SFTP, or a shell with sh, tar and gzip.",
        });
      });
    }
  };

  const connect = (compress: boolean) => connectSsh(target, context, { compress, start: (fresh) => start(fresh) });
  const link = await connect(false).catch((error) => {
    if (!hungUp) throw error;
    context.detail('The host hung up when asked for a shell, so SFTP is used.');
    start = startSftp;
    return connect(true);
  });
  if (start !== startShells) return SftpTransport.over(link as SshLink<SftpClient>, target);
  const shells = link as SshLink<Shells>;
  await checkOutside(target, async () => (await shells.get()).ask((mark) => `printf %s "$PWD"; ${mark}`)).catch(
    (error) => {
      link.close();
      throw error;
    },
  );
  return new ShellTransport(shells, target, (await shells.get()).tools);
};
