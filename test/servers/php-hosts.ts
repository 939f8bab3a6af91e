import * as fs from 'node:fs';
import { join } from 'node:path';
import { PHP_FPM, startApache, startPhp } from './apache.ts';
import { findProgram, freePort, lacksServers, UID, USER } from './host.ts';
import { UNPACKED } from './install.js';

export const lacksPhpHosts = () => lacksServers('apache2', 'nginx', PHP_FPM);

/** nginx with its stock limit of 1 MB a request, and PHP-FPM, serving the host's home on the port `http`. */
export async function startNginxPhp(host) {
  const http = await freePort();
  const run = join(host.folder, `nginx-php-${http}`);
  fs.mkdirSync(run);
  fs.chownSync(run, UID, UID);
  const socket = join(run, 'php.sock');
  await startPhp(host, { id: `nginx-${http}`, socket, log: join(run, 'php.log') });
  const params = {
    SCRIPT_FILENAME: '$document_root$fastcgi_script_name',
    DOCUMENT_ROOT: '$document_root',
    REQUEST_METHOD: '$request_method',
    CONTENT_TYPE: '$content_type',
    CONTENT_LENGTH: '$content_length',
  };
  const config = host.write(
    `nginx-php-${http}.conf`,
    `daemon off;
    user ${USER} ${USER};
    pid ${run}/pid;
    error_log stderr crit;
    events {}
    http {
      access_log off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${run};`).join('\n')}
      server {
        listen ${host.address}:${http};
        root ${host.home};
        index index.php;
        location ~ \\.php$ {
          try_files $uri =404;
          ${Object.entries(params)
            .map(([name, value]) => `fastcgi_param ${name} ${value};`)
            .join('\n')}
          fastcgi_pass unix:${socket};
        }
      }
    }\n`,
  );
  await host.start([findProgram('nginx'), '-e', 'stderr', '-c', config], http);
  return { http };
}

/** What the manual tells users to ask of their host. */
export const LIFT_THE_RULE = /```apache\n(SecRule .*?)```/s.exec(
  fs.readFileSync(new URL('../../docs/receiver.md', import.meta.url), 'utf8'),
)?.[1];

/** Apache and PHP-FPM behind ModSecurity, with the stock core rules. `rules` come before those. */
export function startModSecurity(host, { rules = '', ...options } = {}) {
  const recommended = fs.readFileSync(`${UNPACKED}/etc/modsecurity/modsecurity.conf-recommended`, 'utf8');
  const config = `LoadModule unique_id_module /usr/lib/apache2/modules/mod_unique_id.so
    LoadModule security2_module ${UNPACKED}/usr/lib/apache2/modules/mod_security2.so
    ${recommended.match(/^Sec(RequestBody|Pcre).*/gm).join('\n')}
    SecRuleEngine On
    ${rules}
    Include ${UNPACKED}/etc/modsecurity/crs/crs-setup.conf
    Include ${UNPACKED}/usr/share/modsecurity-crs/rules/*.conf`;
  return startApache(host, { ...options, config });
}
