import { connectSsh } from '../../net/ssh/connect.ts';
import type { OpenTransport } from '../transport.ts';
import { SftpClient } from './client.ts';
import { SftpTransport } from './transport.ts';

export const open: OpenTransport = async (target, context) => {
  const link = await connectSsh(target, context, {
    compress: true,
    start: (connection) => SftpClient.start(connection, target.network, context),
  });
  return SftpTransport.over(link, target);
};
