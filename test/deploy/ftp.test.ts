import { readdirSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { combined, FTP_FAULTS, HANG_UP, RESET, startFtpRelay } from '../servers/ftp-relay.ts';
import { createHost, lacksServers } from '../servers/host.ts';
import { ftpSite } from '../support/ftp.ts';
import { failure, testSite } from './site.ts';

const skip = lacksServers('vsftpd');
const host = skip ? undefined : createHost();
const server = {};
beforeAll(async () => Object.assign(server, skip || (await startVsftpd(host))));
afterAll(() => host?.stop());

const FIRST = { 'index.html': 'first home', '.htaccess': 'first rules', 'old/page.html': 'old page' };
const SECOND = { 'index.html': 'second home', '.htaccess': 'second rules', 'new/page.html': 'new page' };
const TO_SECOND = { ...SECOND, old: null };

async function siteBehind(faults = {}) {
  const relay = await startFtpRelay(host, server.port, faults);
  const remote = ftpSite(host, relay.port);
  const site = testSite(FIRST, { network: { connections: 2, retries: 2 } }, remote);
  /** From another machine, which has no cache. */
  const pushAfresh = () => push(testSite(SECOND, {}, remote).job(), { yes: true });
  const sentLike = (pattern) => relay.commands.filter((line) => pattern.test(line));
  return { ...site, relay, sentLike, pushAfresh, push: (settings) => push(site.job(settings), { yes: true }) };
}

/** A site that holds FIRST, with SECOND committed. */
async function deployedSite(faults) {
  const site = await siteBehind(faults);
  await site.push();
  site.repo.commit(TO_SECOND);
  site.relay.commands.length = 0;
  site.sent.length = 0;
  return site;
}

describe.skipIf(skip)('a push over FTP', () => {
  test.each([
    ['a file', /\/stage\//],
    ['the state', /\/head[^/]*$/],
  ])('notices the dropped tail of %s, and sends it again', async (_, pattern) => {
    const site = await deployedSite();
    site.relay.faults = FTP_FAULTS.dropsTail(pattern);
    await site.push();
    const stored = site.sentLike(/^STOR/);
    expect([site.tree(), stored.length - new Set(stored).size]).toEqual([SECOND, 1]);
    site.sent.length = 0;
    await site.push();
    expect(site.sent).toEqual([]);
  });

  test('changes nothing where every tail is dropped', async () => {
    const site = await deployedSite();
    site.relay.faults = FTP_FAULTS.dropsTail(/\/stage\//, Infinity);
    expect([(await failure(site.push())).exitCode, site.tree()]).toEqual([4, FIRST]);
  });

  test('finds its state where listings hide dot files', async () => {
    const site = await deployedSite(FTP_FAULTS.hidesDotFiles());
    await site.pushAfresh();
    expect(site.tree()).toEqual(SECOND);
  });

  test('never takes a listing that is cut short for a first deploy', async () => {
    const site = await deployedSite();
    site.relay.faults = FTP_FAULTS.filtersListings(() => false);
    expect([(await failure(site.pushAfresh())).exitCode, site.tree()]).toEqual([5, FIRST]);
  });

  test('suggests stateDir where dot names are refused, and works with it', async () => {
    const site = await siteBehind(FTP_FAULTS.refusesDotNames());
    site.repo.commit({ '.htaccess': null });
    expect((await failure(site.push())).details.hint).toContain('"stateDir"');
    await site.push({ stateDir: 'state' });
    expect(site.tree()).toMatchObject({ 'index.html': 'first home', 'old/page.html': 'old page' });
  });

  test('replaces files where renaming onto one is refused', async () => {
    const site = await deployedSite(FTP_FAULTS.refusesOverwritingRename(host));
    await site.push();
    expect([site.tree(), site.backups()]).toEqual([SECOND, Object.values(FIRST).sort()]);
  });

  const ONE = { '.htaccess': 'own rules' };
  describe.each([
    ['one file', ONE, /^RNTO .*\/backups\/.*htaccess$/],
    ['one of several', { ...ONE, 'index.html': 'own home' }, /^RNTO .*\/backups\/.*htaccess$/],
    ['a file, as if it were missing', ONE, /^RNFR .*\/\.htaccess$/],
  ])('where the host refuses only to back up %s', (_, own, pattern) => {
    const refusing = { command: ({ line }) => (pattern.test(line) ? '550 Failed.' : undefined) };

    test("a first push spares the host's own files", async () => {
      const site = await siteBehind(refusing);
      site.put(own);
      host.own(site.root);
      expect([(await failure(site.push())).exitCode, site.tree()]).toEqual([4, own]);
      site.relay.faults = {};
      await site.push();
      expect([site.tree(), site.backups()]).toEqual([FIRST, expect.arrayContaining(Object.values(own))]);
    });

    test('--force keeps the edits', async () => {
      const site = await deployedSite();
      site.put(own);
      host.own(site.root);
      site.relay.faults = refusing;
      const error = await failure(push(site.job(), { force: true, yes: true }));
      expect([error.exitCode, site.tree()]).toEqual([4, { ...FIRST, ...own }]);
    });
  });

  test.each([
    ['the first head', /^RNTO .*\/head$/, 1],
    ['the last head', /^RNTO .*\/head$/, 2],
    ['a page', /^RNTO .*\/index\.html$/, 1],
  ])('recovers from losing the host between the two renames of %s', async (_, pattern, nth) => {
    const refusing = FTP_FAULTS.refusesOverwritingRename(host);
    const site = await deployedSite(refusing);
    let seen = 0;
    const dying = {
      command: ({ line }) => (seen >= nth || (pattern.test(line) && ++seen >= nth) ? HANG_UP : undefined),
    };
    site.relay.faults = combined(dying, refusing);
    expect((await failure(site.push())).exitCode).toBe(4);
    site.relay.faults = refusing;
    await site.push();
    expect([site.tree(), site.isLocked()]).toEqual([SECOND, false]);
  });

  test.each([
    ['an upload', /\/stage\//],
    ['the state write', /\/head[^/]*$/],
  ])('meets a quota during %s: the old site and state stand, and nothing stays staged', async (_, pattern) => {
    const site = await deployedSite();
    site.relay.faults = FTP_FAULTS.overQuota(pattern);
    expect(await failure(site.push())).toMatchObject({ exitCode: 4, details: { reply: '552 Quota exceeded' } });
    const stored = site.sentLike(/^STOR/);
    expect([site.tree(), readdirSync(site.privatePath('stage')), new Set(stored).size]).toEqual([
      FIRST,
      [],
      stored.length,
    ]);
    site.relay.faults = {};
    await site.push();
    expect(site.tree()).toEqual(SECOND);
  });

  const ofHead = (change) => ({
    download: (bytes, { line }) => (/^RETR .*\/head$/.test(line) ? change(bytes) : bytes),
  });
  const UNREADABLE = [
    ['425', { command: ({ verb }) => (verb === 'RETR' ? '425 Failed to establish connection.' : undefined) }],
    ['a reset', ofHead(() => RESET)],
    ['zero bytes', ofHead(() => '')],
    ['half a file', ofHead((bytes) => bytes.subarray(0, bytes.length >> 1))],
  ];

  test.each(UNREADABLE)('exits 5 and writes nothing when reading state keeps giving %s', async (_, faults) => {
    const site = await deployedSite();
    site.relay.faults = faults;
    const error = await failure(site.push({ network: { retries: 1 } }));
    expect(error).toMatchObject({ exitCode: 5, details: { hint: expect.any(String) } });
    expect([site.tree(), site.sentLike(/^(STOR|MKD|RNFR|DELE)/)]).toEqual([FIRST, []]);
  });

  test.each(UNREADABLE)('goes on when reading state gives %s once', async (_, faults) => {
    const site = await deployedSite();
    const isFirst = () => site.sentLike(/^RETR/).length === 1;
    site.relay.faults = {
      command: (command) => (isFirst() ? faults.command?.(command) : undefined),
      download: (bytes, command) => (isFirst() ? faults.download?.(bytes, command) : bytes),
    };
    await site.push();
    expect(site.tree()).toEqual(SECOND);
  });

  test('finishes on a server that hangs up after some commands', async () => {
    const site = await deployedSite(FTP_FAULTS.hangsUpAfter(45));
    await site.push();
    expect(site.tree()).toEqual(SECOND);
  });
});
