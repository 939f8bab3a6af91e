import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { EnmusterError } from '../../../src/base/errors.ts';
import { push } from '../../../src/deploy/push.ts';
import { rollback } from '../../../src/deploy/rollback.ts';
import { project, skip, useHost } from '../../end-to-end/routes.ts';
import { findProgram } from '../../servers/host.ts';
import { addReceiver } from '../../servers/receiver.ts';
import { sshTarget, startRelay, startSshd, toolFolder } from '../../servers/ssh.ts';
import { tempFolder } from '../../support/context.ts';
import { FIRST_USE_TIMEOUT } from '../../support/kept.ts';
import { releasedFile } from '../../support/release.ts';
import { readTree, writeTree } from '../../support/repo.ts';
import { failure, override, testSite } from '../site.ts';

const servers = useHost((host) => {
  const small = join(host.home, 'small');
  fs.mkdirSync(small);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=2m', 'none', small]);
  host.own(small);
  return () => execFileSync('umount', ['--lazy', small]);
});

const noise = (bytes) => randomBytes((bytes / 4) * 3).toString('base64');
const BIG = noise(1_200_000);
const edit = (text, words = 'an edit', at = 500_000) => text.slice(0, at) + words + text.slice(at);
/** So that a failure does not print megabytes. */
const digests = (tree) =>
  Object.fromEntries(Object.entries(tree).map(([path, text]) => [path, createHash('sha1').update(text).digest('hex')]));

/** A site that is deployed once. `next` commits and pushes, and tells what went, and where block sums came from. */
async function deployed(remote, files, settings = {}, built = {}) {
  const site = testSite(files, settings, { own: servers.host.own, ...remote });
  writeTree(site.repo.folder, built);
  await push(site.job());
  async function next(changes, { overrides, options, ...more } = {}) {
    site.repo.commit(changes);
    site.sent.length = site.context.details.length = 0;
    await push(site.job(overrides, more), options);
    expect(fs.readdirSync(site.privatePath('stage'))).toEqual([]);
    const told = site.context.details.join('\n');
    const sums = [...told.matchAll(/block sums from (.*)\)/g)].map(([, origin]) => origin);
    return { bytes: site.sent.reduce((sum, size) => sum + size, 0), sums, told };
  }
  return { ...site, next, holds: (tree) => expect(digests(site.tree())).toEqual(digests(tree)) };
}

const FEW_BYTES = expect.toSatisfy((bytes) => bytes < 20_000);
const ALL_BYTES = expect.toSatisfy((bytes) => bytes >= BIG.length);
const overSsh = (server = servers.ssh) => {
  const { name, root } = servers.host.newFolder();
  return { root, target: sshTarget(servers.host, server, 'ssh', name) };
};
const REMOTES = { ssh: overSsh, receiver: () => addReceiver(servers.host, servers.apache) };

describe.skipIf(skip).each(Object.keys(REMOTES))('deltas over %s', (route) => {
  const remote = REMOTES[route];

  test('an edit costs a few kilobytes on the link, keeps the mode, counts as all done, and can be undone', async () => {
    const { target, ...rest } = remote();
    const relay = await startRelay(servers.host, target.connection.port, onTestFinished);
    const connection = { ...target.connection, port: relay.port };
    const ssh = { ...target.ssh, hostKey: servers.ssh.hostKey };
    const site = await deployed({ ...rest, target: { ...target, connection, ssh } }, { big: BIG, small: 'a' });
    fs.chmodSync(site.at('big'), 0o640);
    relay.sent = 0;
    expect(await site.next({ big: edit(BIG), small: 'b' })).toMatchObject({ bytes: FEW_BYTES, sums: ['Git'] });
    expect(relay.sent).toBeLessThan(80_000);
    site.holds({ big: edit(BIG), small: 'b' });
    expect(fs.statSync(site.at('big')).mode & 0o777).toBe(0o640);
    const bytes = edit(BIG).length + 1;
    expect(site.events.findLast(({ type }) => type === 'progress')).toMatchObject({
      files: 2,
      bytes,
      totalBytes: bytes,
    });
    expect(await site.next({ big: BIG.slice(9) })).toMatchObject({ bytes: FEW_BYTES, sums: ['the cache'] });
    await rollback(site.job());
    site.holds({ big: edit(BIG), small: 'b' });
  });

  test.each([
    ['is deleted', {}],
    ['lingers', { linger: { patterns: ['dist/'], days: 7 } }],
  ])('a git-ignored bundle is built from the one before, which %s, with a cache or without', async (_, more) => {
    const settings = { source: { include: ['dist'] }, ...more };
    const site = await deployed(remote(), { '.gitignore': 'dist', index: 'a' }, settings, { 'dist/app-3f2a.js': BIG });
    const second = { 'dist/app-3f2a.js': null, 'dist/app-91bc.js': edit(BIG) };
    expect(await site.next(second)).toMatchObject({ bytes: FEW_BYTES, sums: ['the cache'] });
    fs.rmSync(join(site.repo.folder, '.git/enmuster'), { recursive: true });
    const third = { 'dist/app-07de.js': edit(edit(BIG), 'more', 9) };
    expect(await site.next({ dist: null, ...third })).toMatchObject({ bytes: FEW_BYTES, sums: ['the host'] });
    site.holds({
      index: 'a',
      ...third,
      ...(more.linger && { 'dist/app-3f2a.js': BIG, 'dist/app-91bc.js': edit(BIG) }),
    });
  });

  test('a new release is built from the live one, which stays as it was', async () => {
    const site = await deployed(remote(), { big: BIG, 'app-1.js': edit(BIG, 'app') }, { layout: 'releases' });
    const before = fs.realpathSync(site.at('current'));
    const files = { big: edit(BIG), 'app-2.js': edit(BIG, 'new app') };
    expect(await site.next({ 'app-1.js': null, ...files })).toMatchObject({ bytes: FEW_BYTES, sums: ['Git', 'Git'] });
    expect(digests(readTree(site.at('current')))).toEqual(digests(files));
    expect(digests(readTree(before))).toEqual(digests({ big: BIG, 'app-1.js': edit(BIG, 'app') }));
    fs.rmSync(join(site.repo.folder, '.git/enmuster'), { recursive: true });
    const overrides = { source: { tracker: 'folder' } };
    expect(await site.next({ big: BIG }, { overrides })).toMatchObject({ bytes: FEW_BYTES, sums: ['the host'] });
  });

  test('a base that is not what it seems, and a sum that misleads, end in the whole file', async () => {
    // Whatever the text, it has the same CRC once its own is put behind it.
    const sealed = (text) =>
      Buffer.concat([Buffer.from(text), Buffer.from(Uint32Array.of(crc32(text)).buffer), Buffer.from(BIG)]);
    const site = await deployed(remote(), { rotten: BIG, sealed: sealed('one') });
    const { mtime } = fs.statSync(site.at('rotten'));
    fs.writeFileSync(site.at('rotten'), '!', { flag: 'r+' });
    fs.utimesSync(site.at('rotten'), mtime, mtime);
    const { told, sums } = await site.next({ rotten: edit(BIG), sealed: sealed('two') });
    expect([told.match(/sent whole.*does not match its hash/g).length, sums]).toEqual([2, []]);
    site.holds({ rotten: edit(BIG), sealed: String(sealed('two')) });
  });

  test('after kill -9 with a file half built, the next push of any commit is exact, and clears up', async () => {
    const large = BIG.repeat(10);
    const site = project(servers, { large }, { tracker: 'folder' });
    await site.run(`push ${route}`);
    const hasDraft = () => site.listPrivate('stage').some((name) => name.endsWith('.new'));
    /** Resolves to what was being pushed. A busy machine can miss the moment, and then it takes another push. */
    async function killWhileBuilding(word, tries = 5) {
      const [before, text] = [digests(site.tree()), edit(large, `${word} ${tries}`)];
      writeTree(site.repo.folder, { large: text });
      const { child, done } = site.start('push', route);
      while (child.exitCode === null && !hasDraft()) await setImmediate();
      child.kill('SIGKILL');
      const { signal } = await done;
      if (!signal && tries > 1) return killWhileBuilding(word, tries - 1);
      expect(signal).toBe('SIGKILL');
      expect([before, digests({ large: text })]).toContainEqual(digests(site.tree()));
      return text;
    }
    for (const next of ['another', 'the same']) {
      const killed = await killWhileBuilding(next);
      const goal = next === 'another' ? edit(large) : killed;
      // What a host leaves if it dies too.
      const stage = `.enmuster/store/${site.lockName()}/stage`;
      site.put({ [`${stage}/0a1b-2c.patch`]: 'base 0', [`${stage}/0a1b-2c.patch.new`]: BIG });
      writeTree(site.repo.folder, { large: goal });
      await site.run(`push ${route}`);
      expect(digests(site.tree())).toEqual(digests({ large: goal }));
      expect(site.listPrivate('stage').filter((name) => name.includes('.patch'))).toEqual([]);
    }
  });

  test('a disk that fills while a file is built leaves the old site, and nothing staged', async () => {
    const site = project(servers, { big: BIG }, {}, `small/${route}`);
    onTestFinished(() => fs.rmSync(site.root, { recursive: true }));
    site.put({ theirs: 'x' });
    await site.run(`push ${route}`);
    site.repo.commit({ big: edit(BIG) });
    expect(await site.run(`push ${route}`, 4)).toMatchObject({ reply: expect.stringContaining('No space left') });
    expect([digests(site.tree()), site.listPrivate('stage')]).toEqual([digests({ big: BIG, theirs: 'x' }), []]);
  });
});

describe.skipIf(skip)('deltas', () => {
  beforeAll(() => void releasedFile(''), FIRST_USE_TIMEOUT);

  test('are not tried for small files, and not sent for new content', async () => {
    const small = Object.fromEntries(Array.from({ length: 8 }, (_, n) => [`f${n}`, noise(100_000)]));
    const site = await deployed(overSsh(), { ...small, big: BIG });
    const changes = {
      ...Object.fromEntries(Object.entries(small).map(([path, text]) => [path, `${text}.`])),
      big: noise(1_200_000),
    };
    expect(await site.next(changes)).toMatchObject({ bytes: 2_000_008, sums: [] });
    site.holds(changes);
  });

  test('are given up for a type of file once several have gained nothing', async () => {
    const photos = () => Object.fromEntries([1, 2, 3].map((n) => [`${n}.jpg`, noise(6_000_000)]));
    const site = await deployed(
      overSsh(),
      undefined,
      { source: { tracker: 'folder' } },
      { ...photos(), 'last.jpg': BIG, 'a.sql': BIG },
    );
    const files = { ...photos(), 'last.jpg': edit(BIG), 'a.sql': edit(BIG) };
    writeTree(site.repo.folder, { ...files, '.git/info/exclude': '*' });
    const { told } = await site.next({});
    expect(told.match(/^\S+(?=: \d+ of \d+ bytes sent)/gm)).toEqual(['a.sql']);
    site.holds(files);
  });

  test('go as whole files through a receiver that runs out of time', async () => {
    const hurried = (script) => script.replace('$seconds = min(10,', '$seconds = min(0,');
    const site = await deployed(addReceiver(servers.host, servers.apache, { edit: hurried }), { big: BIG });
    expect(await site.next({ big: edit(BIG) })).toMatchObject({
      bytes: ALL_BYTES,
      told: expect.stringContaining('too long'),
    });
    site.holds({ big: edit(BIG) });
  });

  test("start from the host's own copy, when it was edited or was never ours", async () => {
    const site = await deployed(overSsh(), { edited: BIG });
    site.put({ edited: edit(BIG, 'a hot fix', 9), theirs: BIG });
    const files = { edited: edit(BIG), theirs: edit(BIG, 'ours') };
    expect(await site.next(files, { options: { force: true } })).toMatchObject({
      bytes: FEW_BYTES,
      sums: ['the host', 'the host'],
    });
    site.holds(files);
  });

  test.each(['--depth=1', '--filter=blob:none'])(
    'ask the host in a clone made with %s, and fetch nothing',
    async (flag) => {
      const site = await deployed(overSsh(), { big: BIG });
      const old = site.repo.git('rev-parse', 'HEAD:big');
      site.repo.git('config', 'uploadpack.allowFilter', 'true');
      site.repo.commit({ big: edit(BIG) });
      const baseFolder = tempFolder();
      site.repo.git('clone', '-q', flag, `file://${site.repo.folder}`, baseFolder);
      expect(await site.next({}, { overrides: { baseFolder } })).toMatchObject({
        bytes: FEW_BYTES,
        sums: ['the host'],
      });
      expect(site.repo.git('-C', baseFolder, 'cat-file', '--batch-all-objects', '--batch-check')).not.toContain(old);
    },
  );

  test.each([
    ['is lost before it is sent', false, ALL_BYTES],
    ['is not answered', true, FEW_BYTES],
  ])('end well if the call to build %s', async (_, runs, bytes) => {
    const site = await deployed(overSsh(), { big: BIG });
    const wrapTransport = (inner) =>
      override(inner, {
        async assemble(files) {
          if (runs) await inner.assemble(files);
          throw new EnmusterError('connect', 'The connection broke.', { reason: 'transient' });
        },
      });
    expect(await site.next({ big: edit(BIG) }, { wrapTransport })).toMatchObject({ bytes });
    site.holds({ big: edit(BIG) });
  });

  test('stop at Ctrl-C with the site as it was', async () => {
    const site = await deployed(overSsh(), { big: BIG });
    site.repo.commit({ big: edit(BIG) });
    const stop = new AbortController();
    const wrapTransport = (inner) =>
      override(inner, {
        assemble(files, signal) {
          stop.abort();
          return inner.assemble(files, signal);
        },
      });
    const context = { ...site.context, signal: stop.signal };
    expect(await failure(push(site.job({}, { wrapTransport, context })))).toMatchObject({ kind: 'interrupted' });
    site.holds({ big: BIG });
  });

  test("go as whole files through the last release's receiver", async () => {
    const old = fs
      .readFileSync(releasedFile('server-php/enmuster.php'), 'utf8')
      .replace("'../enmuster-data'", "'.enmuster-data'");
    const site = await deployed(addReceiver(servers.host, servers.apache, { edit: () => old }), { big: BIG });
    expect(await site.next({ big: edit(BIG) })).toMatchObject({ bytes: edit(BIG).length, sums: [] });
    site.holds({ big: edit(BIG) });
  });

  /** A Perl that lacks what Debian's perl-base does. */
  function barePerl({ host }) {
    const modules = ['Digest/SHA.pm', 'Compress/Raw/Zlib.pm'].map((name) => [`bare/${name}`, 'die;']);
    const script = { text: `#!/bin/sh\nexec ${findProgram('perl')} -I${host.etc}/bare "$@"\n`, mode: 0o755 };
    writeTree(host.etc, new Map([...modules, ['bare/perl', script]]));
    return join(host.etc, 'bare/perl');
  }

  test.each([
    ['no Perl', (_, usual) => usual, ['Git']],
    ['a Perl with no modules', (tool, usual) => (tool === 'perl' ? barePerl(servers) : usual), ['Git']],
    ['nothing that hashes', (tool, usual) => (/^sha/.test(tool) ? undefined : usual), []],
  ])('on a shell with %s', async (title, pick, sums) => {
    const server = await startSshd(servers.host, { path: toolFolder(servers.host, title.replaceAll(' ', '-'), pick) });
    const site = await deployed(overSsh(server), { big: BIG });
    expect(await site.next({ big: edit(BIG) })).toMatchObject({ bytes: sums[0] ? FEW_BYTES : edit(BIG).length, sums });
    site.holds({ big: edit(BIG) });
    site.put({ big: edit(BIG, 'a hot fix') });
    expect(await site.next({ big: BIG }, { options: { force: true } })).toMatchObject({ bytes: BIG.length });
    site.holds({ big: BIG });
  });
});
