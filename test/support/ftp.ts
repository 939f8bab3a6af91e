import { onTestFinished } from 'vitest';
import { collect, contentOf } from '../../src/base/content.ts';
import { open } from '../../src/transport/ftp/index.ts';
import { PASSWORD, USER } from '../servers/host.ts';
import { testContext } from './context.ts';
import { readTree, writeTree } from './repo.ts';
import { testTarget } from './target.ts';

/** A new folder on `host`, with the arguments of `testTarget` that reach it over FTP. */
export function ftpSite(host, port, { scheme = 'ftp', files = {}, path, ...settings } = {}) {
  const { name, root } = host.newFolder();
  writeTree(root, files);
  host.own(root);
  const connection = { scheme, host: host.address, port, path: path ?? name };
  const target = { connection, user: USER, password: PASSWORD, tls: { ca: { file: host.certificate } }, ...settings };
  return { name, root, target, tree: () => readTree(root) };
}

/** `ftpSite`, with a transport that is closed when the test ends. */
export async function openSite(host, port, options) {
  const site = ftpSite(host, port, options);
  const context = testContext();
  const transport = await open(testTarget(site.target), context);
  onTestFinished(() => transport.close());
  return { ...site, context, transport };
}

export const file = (path, data, more = {}) => ({ path, content: contentOf(data), ...more });

/** The file's text, or the outcome if there is none. */
export async function fetchText(transport, path) {
  let text = '';
  const consume = async (chunks) => {
    text = String(await collect(chunks));
  };
  const [outcome] = await transport.download([{ path, consume }]);
  return outcome === true ? text : outcome;
}
