import { execFileSync } from 'node:child_process';
import { linkSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import { describe, expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { tempFolder } from '../support/context.ts';
import { AWKWARD_NAMES } from '../support/names.ts';
import { testRepo } from '../support/repo.ts';
import { failureOf, filesOf, folderWith, manifestOf, snapshotOf } from './support.ts';

const PACKERS = { 'site.zip': ['zip', '-qry'], 'site.tar': ['tar', '-cf'], 'site.tar.gz': ['tar', '-czf'] };

function archiveOf(folder, name, ...flags) {
  const [program, ...args] = PACKERS[name];
  const home = tempFolder();
  execFileSync(program, [...args, join(home, name), ...flags, '.'], { cwd: folder });
  return home;
}

function tarOf(headers) {
  const archive = pack();
  for (const header of headers) archive.entry(header, header.type ? undefined : 'text');
  archive.finalize();
  return collect(archive);
}

async function refusal(bytes, settings = {}) {
  const folder = folderWith({ 'site.bin': bytes });
  const error = await failureOf(snapshotOf(folder, { source: 'site.bin', ...settings }));
  expect(error.kind).toBe('local-file');
  expect(readdirSync(folder)).toEqual(['site.bin']);
  return `${error.message} ${error.details.reply}`;
}

describe.each(Object.keys(PACKERS))('%s', (source) => {
  test('gives the same snapshot as the folder that it was made from', async () => {
    const files = Object.fromEntries(AWKWARD_NAMES.map((name) => [`web/${name}`, name]));
    const more = {
      'web/run': { text: 'run', mode: 0o755 },
      'web/large': 'x'.repeat(900_000),
      'web/nothing': '',
      other: '',
    };
    const folder = folderWith({ ...files, ...more, 'web/.enmusterignore': '-la' }, { 'web/link': 'run' });
    mkdirSync(join(folder, 'web/empty'));
    linkSync(join(folder, 'web/run'), join(folder, 'web/hard'));
    const home = archiveOf(folder, source);
    const [archive, plain] = [{ source, inner: 'web/' }, { source: 'web' }];
    expect(manifestOf(await snapshotOf(home, archive))).toEqual(manifestOf(await snapshotOf(folder, plain)));
    expect(await filesOf(home, archive)).toEqual(await filesOf(folder, plain));
    expect((await failureOf(snapshotOf(home, { source, inner: 'www' }))).details.hint).toContain('web');
  });

  test('takes modifiers', async () => {
    const home = archiveOf(folderWith({ a: 'a', b: 'b' }), source);
    expect(await filesOf(home, { source, modifiers: [{ pattern: /a/, modify: 'cat {} b' }] })).toEqual({
      a: 'ab',
      b: 'b',
    });
  });

  test('is refused when cut short', async () => {
    const bytes = readFileSync(
      join(archiveOf(folderWith({ a: 'a'.repeat(5000), b: 'b'.repeat(5000) }), source), source),
    );
    expect(await refusal(bytes.subarray(0, bytes.length / 3))).toContain("can't be read");
  });
});

test('the output of git archive is read', async () => {
  const repo = testRepo({ a: 'a' });
  repo.git('archive', '--prefix=site-1.0/', '-o', 'site.tgz', 'HEAD');
  expect(await filesOf(repo.folder, { source: 'site.tgz', inner: 'site-1.0' })).toEqual({ a: 'a' });
});

test.each(['../x', 'a/../../x', '/etc/x', 'C:/x', '..\\x'])('an entry named %s is refused', async (name) => {
  expect(await refusal(await tarOf([{ name }]))).toContain('leads outside');
  const standIn = 'Q'.repeat(name.length);
  const zip = readFileSync(join(archiveOf(folderWith({ [standIn]: '' }), 'site.zip'), 'site.zip'), 'latin1');
  expect(await refusal(Buffer.from(zip.replaceAll(standIn, name), 'latin1'))).toContain('leads outside');
});

test('links that lead outside, and entries behind links, are refused', async () => {
  const link = (name, linkname, type = 'symlink') => ({ name, type, linkname });
  expect(await refusal(await tarOf([link('a', '..'), { name: 'a/x' }]))).toContain('behind a link');
  expect(await refusal(await tarOf([link('a', '../x', 'link')]))).toContain('leads outside');
  for (const symlinks of ['follow', 'keep']) {
    expect(await refusal(await tarOf([link('a', '.'), link('b', 'a/..')]), { symlinks })).toContain('leads outside');
  }
});

test('a tar that stops between two entries is not taken for whole', async () => {
  expect(await refusal((await tarOf([{ name: 'a' }, { name: 'b' }])).subarray(0, 1024))).toContain('cut short');
});

test('an archive that unpacks past the limit is refused before it is unpacked', async () => {
  const header = (await tarOf([{ name: 'bomb' }])).subarray(0, 512);
  header.write((17 * 2 ** 30).toString(8), 124);
  header.fill(' ', 148, 156);
  header.write(
    `${header
      .reduce((sum, byte) => sum + byte)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  );
  expect(await refusal(gzipSync(Buffer.concat([header, Buffer.alloc(1_000_000)])))).toContain('over 16 GiB');
});

test('a damaged zip, an encrypted one, and a file that is no archive', async () => {
  const folder = folderWith({ a: 'original' });
  const zip = (...flags) => readFileSync(join(archiveOf(folder, 'site.zip', ...flags), 'site.zip'), 'latin1');
  expect(await refusal(Buffer.from(zip('-0').replace('original', 'tampered'), 'latin1'))).toContain('checksum');
  expect(await refusal(Buffer.from(zip('-P', 'secret'), 'latin1'))).toContain('encrypted');
  expect(await refusal('<html>Not found</html>')).toContain('not a .zip');
});

test("a Windows zip's backslashes become folders", async () => {
  const home = archiveOf(folderWith({ 'css\\a.css': 'a' }), 'site.zip');
  expect(await filesOf(home, { source: 'site.zip' })).toEqual({ 'css/a.css': 'a' });
});
