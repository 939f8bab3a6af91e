import { afterAll, beforeAll } from 'vitest';
import { open } from '../../../src/transport/receiver/index.ts';
import { startApache } from '../../servers/apache.ts';
import { createHost } from '../../servers/host.ts';
import { LIFT_THE_RULE, lacksPhpHosts, startModSecurity, startNginxPhp } from '../../servers/php-hosts.ts';
import { addReceiver } from '../../servers/receiver.ts';
import { conformance } from '../conformance.ts';

const skip = lacksPhpHosts();
let host = null;
let stock = null;
let strict = null;
let nginx = null;
let guarded = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  stock = await startApache(host);
  const disabled = 'link,symlink,readlink,proc_open,ini_set,ignore_user_abort,set_time_limit,error_log';
  const php = { post_max_size: '1M', memory_limit: '16M', display_errors: 'On', open_basedir: host.home };
  strict = await startApache(host, { php: { ...php, disable_functions: disabled } });
  nginx = await startNginxPhp(host);
  guarded = await startModSecurity(host, { rules: LIFT_THE_RULE });
});
afterAll(() => host?.stop());

conformance('The receiver', { open, skip, hasGrants: true, deltas: 'all', newSite: () => addReceiver(host, stock) });

conformance('The receiver on nginx', {
  open,
  skip,
  hasGrants: true,
  deltas: 'all',
  newSite: () => addReceiver(host, nginx),
});

conformance('The receiver behind ModSecurity', {
  open,
  skip,
  hasGrants: true,
  deltas: 'all',
  newSite: () => addReceiver(host, guarded),
});

conformance('The receiver, over TLS on a host that restricts PHP', {
  open,
  skip,
  hasGrants: true,
  deltas: 'all',
  newSite() {
    const site = addReceiver(host, strict);
    const connection = { ...site.connection, scheme: 'https', port: strict.https };
    return { ...site, target: { ...site.target, connection, tls: { ca: { file: host.certificate } } } };
  },
});
