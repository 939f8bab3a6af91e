import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { PASSWORD, USER } from '../servers/host.ts';
import { ROOT } from '../support/cli.ts';

export const changesOf = ({ json }) => json.results[0].changes.map(({ action, path }) => `${action} ${path}`).sort();

/** Deploys a folder with the library that FTP-Deploy-Action consists of. */
export function ftpDeploy(folder, host, port, options) {
  const all = { server: host.address, port, username: USER, password: PASSWORD, 'log-level': 'minimal', ...options };
  const program = 'const [, library, options] = process.argv; require(library).deploy(JSON.parse(options))';
  const args = ['-e', program, `${ROOT}node_modules/@samkirkland/ftp-deploy`, JSON.stringify(all)];
  return promisify(execFile)(process.execPath, args, { cwd: folder });
}
