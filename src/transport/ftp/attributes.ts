import { formatTime } from './listing.ts';
import type { Server } from './server.ts';

export function chmodCommand(server: Server, path: string, mode: number): string {
  const bits = hasGroups(server) ? mode : mode & 0o777;
  return `SITE CHMOD ${bits.toString(8).padStart(3, '0')} ${siteArgument(server, path)}`;
}

/** The other servers have no SITE CHGRP, and drop or refuse the setgid bit. */
export function hasGroups({ product }: Server): boolean {
  return product === 'proftpd';
}

export function chgrpCommand(server: Server, path: string, group: string): string {
  return `SITE CHGRP ${group} ${siteArgument(server, path)}`;
}

/** The commands that may set a file's time. Where the server names none, both usual ones are tried. */
export function setTimeCommands(server: Server, path: string, mtime: number): string[] {
  const time = formatTime(mtime);
  if (server.features.has('MFMT')) return [`MFMT ${time} ${path}`];
  if (server.product === 'vsftpd') return [`MDTM ${time} ${path}`];
  return [`SITE UTIME ${time} ${siteArgument(server, path)}`, `MDTM ${time} ${path}`];
}

/** ProFTPD splits SITE's argument into words and joins them with one space, which could name another file. */
function siteArgument({ product }: Server, path: string): string {
  return product === 'proftpd' && /\s/.test(path) ? `"${path.replace(/["\\]/g, '\\$&')}"` : path;
}
