import { afterAll } from 'vitest';
import { open } from '../../src/transport/webdav/index.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { createHost, PASSWORD, USER } from '../servers/host.ts';
import { lacksDavServers, startLighttpdDav, startNginxDav } from '../servers/webdav.ts';
import { conformance } from './conformance.ts';

const skip = lacksApache() || lacksDavServers();
const host = skip ? undefined : createHost();
const [apache, nginx, lighttpd] = host
  ? await Promise.all([startApache(host, { php: false }), startNginxDav(host), startLighttpdDav(host)])
  : [];
afterAll(() => host?.stop());

const APACHE = { lacks: ['modes', 'setTimes', 'backupTimes'] };
const NGINX = { lacks: ['modes', 'touch', 'dotFiles', 'strictRenames'] };
const LIGHTTPD = { lacks: ['modes', 'setTimes', 'touch', 'linkedFolders', 'longestName'] };

for (const [title, scheme, port, limits] of [
  ["Apache's WebDAV with Basic", 'dav', apache?.dav, APACHE],
  ["Apache's WebDAV with Digest", 'dav', apache?.davDigest, APACHE],
  ["Apache's WebDAV over TLS", 'davs', apache?.davs, APACHE],
  ["nginx's WebDAV", 'dav', nginx?.dav, NGINX],
  ["nginx's WebDAV behind a proxy that ends TLS", 'davs', nginx?.proxied, NGINX],
  ["lighttpd's WebDAV", 'dav', lighttpd?.port, LIGHTTPD],
]) {
  conformance(title, {
    open,
    skip,
    ...limits,
    newSite() {
      const { name, root } = host.newFolder();
      const connection = { scheme, host: host.address, port, path: `/${name}` };
      return { root, target: { connection, user: USER, password: PASSWORD, tls: { ca: { file: host.certificate } } } };
    },
  });
}
