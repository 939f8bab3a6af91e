import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { webSite } from '../deploy/web-site.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { startDropbear, useBusyBox } from '../servers/ssh.ts';
import { releasesIn, served } from './site.ts';

test.skipIf(lacksServers('dropbear', 'busybox'))(
  'releases need no more than BusyBox, with any names',
  async () => {
    const host = createHost();
    onTestFinished(() => host.stop());
    useBusyBox(host);
    const odd = `-a b/$x '"ü*`;
    const files = { page: '1', [odd]: 'same', 'up/logo': 'seed' };
    const site = webSite(
      host,
      {},
      { scheme: 'ssh', ...(await startDropbear(host)) },
      { files, settings: () => ({ layout: 'releases', shared: ['up/', 'n/e w/$f/'], backups: 1 }) },
    );
    const { live, current, releases, inode } = releasesIn(site.root);
    expect((await site.run('push')).protocol).toBe('shell');
    const first = current();
    site.repo.commit({ page: '2' });
    await site.run('push');
    const second = current();
    expect([served(join(site.root, first)), inode(`${second}/${odd}`)]).toEqual([files, inode(`${first}/${odd}`)]);

    site.set({ remoteBefore: 'for file in ./-a*/*; do echo built >> "$file"; done' });
    site.repo.commit({ page: '3' });
    await site.run('push');
    expect(live()).toEqual({ ...files, page: '3', [odd]: 'samebuilt\n' });
    await site.run('rollback');
    expect([current(), live(), releases().length]).toEqual([second, { ...files, page: '2' }, 2]);
    expect(fs.readdirSync(join(site.root, 'current/n/e w/$f'))).toEqual([]);
    expect(await site.run('verify --checksum')).toMatchObject({ differs: false, unknown: [] });
  },
  120_000,
);
