import { afterAll, beforeAll } from 'vitest';
import { open } from '../../../src/transport/receiver/index.ts';
import { lacksApache, startApache } from '../../servers/apache.ts';
import { createHost } from '../../servers/host.ts';
import { addReceiver } from '../../servers/receiver.ts';
import { conformance } from '../conformance.ts';

const skip = lacksApache();
let host = null;
let stock = null;
let strict = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  stock = await startApache(host);
  const disabled = 'link,symlink,readlink,proc_open,ini_set,ignore_user_abort,set_time_limit,error_log';
  const php = { post_max_size: '1M', memory_limit: '16M', display_errors: 'On', open_basedir: host.home };
  strict = await startApache(host, { php: { ...php, disable_functions: disabled } });
});
afterAll(() => host?.stop());

conformance('The receiver', { open, skip, hasGrants: true, newSite: () => addReceiver(host, stock) });

conformance('The receiver, over TLS on a host that restricts PHP', {
  open,
  skip,
  hasGrants: true,
  newSite() {
    const site = addReceiver(host, strict);
    const connection = { ...site.connection, scheme: 'https', port: strict.https };
    return { ...site, target: { ...site.target, connection, tls: { ca: { file: host.certificate } } } };
  },
});
