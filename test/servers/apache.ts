import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { AWKWARD_PASSWORD, AWKWARD_USER, freePort, lacksServers, PASSWORD, UID, USER } from './host.ts';

const MODULES = `mpm_event authz_core authz_host authn_core authn_file authz_user auth_basic auth_digest access_compat
  alias autoindex dir env headers mime rewrite setenvif proxy proxy_fcgi dav dav_fs ssl socache_shmcb`.split(/\s+/);

export const PHP_FPM = (fs.existsSync('/usr/sbin') && fs.readdirSync('/usr/sbin').findLast(isPhpFpm)) || 'php-fpm';

function isPhpFpm(name) {
  return name.startsWith('php-fpm');
}

export const lacksApache = () => lacksServers('apache2', PHP_FPM);

let started = 0;

/**
 * Apache, serving `root` (the host's home by default) on each of these ports of the result:
 *
 * - `http`, `https`: a PHP site that obeys .htaccess, with PHP-FPM at its stock limits
 * - `raw`: plain files and folder indexes, with .htaccess ignored
 * - `dav`, `davDigest`, `davs`: WebDAV with Basic, with Digest, and with Basic over TLS
 * - `davHtaccess`: WebDAV with Basic that obeys .htaccess
 * - `davsClient`: like `davs`, and wants `clientCertificate` (PEM with its key)
 *
 * `php` holds php.ini values, or is `false` for no PHP. `config` is added to Apache's main configuration, and
 * `siteConfig` to that of the PHP site. `pool` is added to PHP-FPM's pool, and may name another `user`. `setUp` is shell for the servers' mount namespace.
 */
export async function startApache(
  host,
  { root = host.home, php = {}, config = '', siteConfig = '', pool, setUp } = {},
) {
  const id = `apache${++started}`;
  const run = join(host.folder, id);
  fs.mkdirSync(run);
  fs.chownSync(run, UID, UID);
  const ports = {};
  for (const name of ['http', 'https', 'raw', 'dav', 'davDigest', 'davs', 'davHtaccess', 'davsClient']) {
    ports[name] = await freePort();
  }
  const clientCertificate = makeClientCertificate(host);
  const logins = Object.entries({ [USER]: PASSWORD, [AWKWARD_USER]: AWKWARD_PASSWORD });
  const hash = (algorithm, text, encoding) => createHash(algorithm).update(text).digest(encoding);
  const users = (name, line) => host.write(name, logins.map((login) => `${line(...login)}\n`).join(''));
  const userFiles = {
    Basic: users('htpasswd', (user, password) => `${user}:{SHA}${hash('sha1', password, 'base64')}`),
    Digest: users('htdigest', (user, password) => `${user}:dav:${hash('md5', `${user}:dav:${password}`, 'hex')}`),
  };

  const socket = join(run, 'php.sock');
  const site = `DirectoryIndex index.php index.html
    <Directory ${root}>
      AllowOverride All
    </Directory>
    <FilesMatch "^\\.ht">
      Require all denied
    </FilesMatch>
    <FilesMatch "\\.php$">
      SetHandler "proxy:unix:${socket}|fcgi://localhost"
    </FilesMatch>
    ${siteConfig}`;
  const dav = (scheme, override = 'None') => `DirectoryIndex disabled
    <Directory ${root}>
      AllowOverride ${override}
      Dav On
      AuthType ${scheme}
      AuthName dav
      AuthUserFile ${userFiles[scheme]}
      Require valid-user
    </Directory>`;
  const hosts = {
    http: site,
    https: `SSLEngine on\n${site}`,
    raw: `DirectoryIndex disabled\n<Directory ${root}>\nOptions +Indexes\n</Directory>`,
    dav: dav('Basic'),
    davDigest: dav('Digest'),
    davs: `SSLEngine on\n${dav('Basic')}`,
    davHtaccess: dav('Basic', 'All'),
    davsClient: `SSLEngine on\nSSLVerifyClient require\nSSLCACertificateFile ${clientCertificate}\n${dav('Basic')}`,
  };
  const [accessLog, errorLog, phpLog] = ['access', 'error', 'php'].map((name) => join(run, `${name}.log`));
  const file = host.write(
    `${id}.conf`,
    `${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    ServerName localhost
    User ${USER}
    Group ${USER}
    PidFile ${run}/apache.pid
    DefaultRuntimeDir ${run}
    ErrorLog ${errorLog}
    CustomLog ${accessLog} "%p %m %U %>s %a"
    TypesConfig /dev/null
    DocumentRoot ${root}
    DavLockDB ${run}/dav-lock
    SSLCertificateFile ${host.certificate}
    SSLCertificateKeyFile ${host.key}
    <Directory />
      AllowOverride None
    </Directory>
    ${config}
    ${Object.entries(ports)
      .map(([name, port]) => `Listen ${host.address}:${port}\n<VirtualHost *:${port}>\n${hosts[name]}\n</VirtualHost>`)
      .join('\n')}\n`,
  );

  // PHP-FPM leaves the process group of whoever starts it, so it needs a start of its own to be stopped with the host.
  if (php) await startPhp(host, { id, socket, log: phpLog, values: php, pool, setUp });
  await host.start(['/usr/sbin/apache2', '-DFOREGROUND', '-f', file], ports.davsClient, setUp);
  return {
    ...ports,
    root,
    clientCertificate,
    errorLog,
    phpLog,
    /** What Apache has answered so far. It logs after it replies, hence the wait. */
    async requests() {
      await delay(100);
      const lines = fs.readFileSync(accessLog, 'utf8').matchAll(/^(\d+) (\S+) (.*) (\d+) (\S+)$/gm);
      return [...lines].map(([, port, method, path, status, from]) => ({
        port: Number(port),
        method,
        path,
        status: Number(status),
        from,
      }));
    },
  };
}

export async function startPhp(host, { id, socket, log, values = {}, pool = '', setUp }) {
  const port = await freePort();
  const account = `user = ${USER}\ngroup = ${USER}`;
  // The second pool only gives `host.start` a port to wait for.
  const file = host.write(
    `${id}-php.conf`,
    `[global]\nerror_log = ${log}
[site]\n${account}\nlisten = ${socket}\nlisten.owner = ${USER}\npm = static\npm.max_children = 5\ncatch_workers_output = yes
${pool}
[ready]\n${account}\nlisten = ${host.address}:${port}\nlisten.allowed_clients = 192.0.2.1\npm = ondemand\npm.max_children = 1\n`,
  );
  const settings = Object.entries(values).flatMap(([name, value]) => ['-d', `${name}=${value}`]);
  await host.start([`/usr/sbin/${PHP_FPM}`, '-F', '-y', file, ...settings], port, setUp);
}

function makeClientCertificate(host) {
  const file = join(host.etc, 'client.pem');
  if (fs.existsSync(file)) return file;
  const pem = execFileSync('openssl', ['req', '-x509', '-key', host.key, '-days', '30', '-subj', '/CN=client']);
  return host.write('client.pem', `${pem}${fs.readFileSync(host.key)}`);
}
