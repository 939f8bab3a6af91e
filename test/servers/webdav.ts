import * as fs from 'node:fs';
import { join } from 'node:path';
import { findProgram, freePort, lacksServers, PASSWORD, UID, USER } from './host.ts';
import { UNPACKED } from './install.js';

export const lacksDavServers = () => lacksServers('nginx', 'lighttpd');

function runFolder(host, name) {
  const folder = join(host.folder, name);
  fs.mkdirSync(folder);
  fs.chownSync(folder, UID, UID);
  return folder;
}

/**
 * nginx's WebDAV on the host's home, on each of these ports of the result:
 *
 * - `dav`: plain
 * - `limited`: 50 requests a second and bursts of 20, then 429 with Retry-After
 * - `unavailable`: the same limit, with nginx's own answer: a bare 503
 * - `proxied`: behind a proxy that ends TLS
 */
export async function startNginxDav(host) {
  const ports = {};
  for (const name of ['dav', 'limited', 'unavailable', 'proxied']) ports[name] = await freePort();
  const run = runFolder(host, `nginx-${ports.dav}`);
  const dav = `root ${host.home}; auth_basic dav; auth_basic_user_file ${host.write('nginx-users', `${USER}:{PLAIN}${PASSWORD}\n`)};
    dav_methods PUT DELETE MKCOL COPY MOVE; dav_ext_methods PROPFIND OPTIONS; dav_access user:rw group:r all:r;`;
  const listen = (name) => `listen ${host.address}:${ports[name]}`;
  const limit = 'limit_req zone=each burst=20 nodelay;';
  const config = host.write(
    `nginx-${ports.dav}.conf`,
    `load_module ${UNPACKED}/usr/lib/nginx/modules/ngx_http_dav_ext_module.so;
    daemon off;
    user ${USER} ${USER};
    pid ${run}/pid;
    error_log stderr crit;
    events {}
    http {
      access_log off;
      client_max_body_size 0;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${run};`).join('\n')}
      limit_req_zone $server_port zone=each:1m rate=50r/s;
      server { ${listen('dav')}; ${dav} }
      server { ${listen('limited')}; ${dav} ${limit} limit_req_status 429; add_header Retry-After 1 always; }
      server { ${listen('unavailable')}; ${dav} ${limit} }
      server {
        ${listen('proxied')} ssl;
        ssl_certificate ${host.certificate};
        ssl_certificate_key ${host.key};
        location / { proxy_set_header Host $http_host; proxy_pass http://${host.address}:${ports.dav}; }
      }
    }\n`,
  );
  await host.start([findProgram('nginx'), '-e', 'stderr', '-c', config], ports.proxied);
  return ports;
}

/** lighttpd's WebDAV on the host's home. */
export async function startLighttpdDav(host) {
  const port = await freePort();
  const run = runFolder(host, `lighttpd-${port}`);
  const config = host.write(
    `lighttpd-${port}.conf`,
    `server.modules = ("mod_auth", "mod_authn_file", "mod_webdav")
server.document-root = "${host.home}"
server.bind = "${host.address}"
server.port = ${port}
server.username = "${USER}"
server.groupname = "${USER}"
server.upload-dirs = ("${run}")
auth.backend = "plain"
auth.backend.plain.userfile = "${host.write('lighttpd-users', `${USER}:${PASSWORD}\n`)}"
auth.require = ("/" => ("method" => "basic", "realm" => "dav", "require" => "valid-user"))
webdav.activate = "enable"
`,
  );
  await host.start([findProgram('lighttpd'), '-D', '-m', `${UNPACKED}/usr/lib/lighttpd`, '-f', config], port);
  return { port };
}
