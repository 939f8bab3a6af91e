import { afterAll } from 'vitest';
import { open } from '../../src/transport/webdav/index.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { createHost, PASSWORD, USER } from '../servers/host.ts';
import { conformance } from './conformance.ts';

const skip = lacksApache();
const host = skip ? undefined : createHost();
const apache = host && (await startApache(host, { php: false }));
afterAll(() => host?.stop());

for (const [title, scheme, port] of [
  ['WebDAV with Basic', 'dav', 'dav'],
  ['WebDAV with Digest', 'dav', 'davDigest'],
  ['WebDAV over TLS', 'davs', 'davs'],
]) {
  conformance(title, {
    open,
    skip,
    lacks: ['modes', 'setTimes'],
    newSite() {
      const { name, root } = host.newFolder();
      const connection = { scheme, host: host.address, port: apache[port], path: `/${name}` };
      return { root, target: { connection, user: USER, password: PASSWORD, tls: { ca: { file: host.certificate } } } };
    },
  });
}
