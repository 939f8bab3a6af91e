import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { testRepo, writeTree } from '../support/repo.ts';
import { filesOf, folderWith, manifestOf, snapshotOf } from './support.ts';

// In OneDrive every entry is a reparse point, and readdir calls those links.
vi.mock('node:fs', async (original) => {
  const fs = await original();
  const asLink = ({ name }) => ({ name, isFile: () => false, isDirectory: () => false, isSymbolicLink: () => true });
  const readdirSync = (folder, options) =>
    options?.withFileTypes && folder.includes('OneDrive')
      ? fs.readdirSync(folder, options).map(asLink)
      : fs.readdirSync(folder, options);
  return { ...fs, readdirSync };
});

const modesOf = ({ entries }) => Object.fromEntries([...entries].map(([path, { mode }]) => [path, mode]));

test.each([
  ['follow', { link: 'a' }],
  ['keep', { link: '-> a' }],
  ['skip', {}],
])('what readdir only calls a link is deployed as what it is, with "symlinks": %j', async (symlinks, link) => {
  const folder = folderWith({ 'OneDrive/a': 'a', 'OneDrive/b/c': 'c' }, { 'OneDrive/link': 'a' });
  expect(await filesOf(folder, { source: 'OneDrive', symlinks })).toEqual({ a: 'a', 'b/c': 'c', ...link });
});

test.each([
  ['exec', { 'bin/run': 'exec', 'bin/new': 'plain', 'bin/set': 0o700 }],
  ['all', { 'bin/run': 0o755, 'bin/new': 0o644, 'bin/set': 0o700 }],
])('a file on a Windows disk keeps the mode that it was deployed with (%s)', async (permissions, modes) => {
  const { folder } = testRepo({ '.gitignore': 'bin\n' });
  writeTree(folder, { 'bin/run': { text: 'one', mode: 0o755 }, 'bin/set': { text: '', mode: 0o755 } });
  const deployed = manifestOf(await snapshotOf(folder, { include: ['bin'], permissions }));
  writeFileSync(join(folder, 'bin/run'), 'two');
  writeTree(folder, { 'bin/new': { text: '', mode: 0o755 } });

  const { platform } = process;
  onTestFinished(() => void Object.defineProperty(process, 'platform', { value: platform }));
  Object.defineProperty(process, 'platform', { value: 'win32' });
  const settings = { deployed, permissions, tracker: 'folder', modifiers: [{ pattern: /set/, chmod: 0o700 }] };
  expect(modesOf(await snapshotOf(folder, settings))).toEqual(modes);
  expect(modesOf(await snapshotOf(folder, { ...settings, options: { checksum: true } }))).toEqual(modes);
});

test('so does one in a zip that holds no modes', async () => {
  const folder = folderWith({ run: { text: 'one', mode: 0o755 } });
  execFileSync('zip', ['-q', 'site.zip', 'run'], { cwd: folder });
  const deployed = manifestOf(await snapshotOf(folder, { source: 'site.zip' }));
  const zip = readFileSync(join(folder, 'site.zip'));
  const externalAttributes = zip.indexOf('PK\x01\x02') + 38;
  writeFileSync(join(folder, 'site.zip'), zip.fill(0, externalAttributes, externalAttributes + 4));
  expect(modesOf(await snapshotOf(folder, { source: 'site.zip' }))).toEqual({ run: 'plain' });
  expect(modesOf(await snapshotOf(folder, { source: 'site.zip', deployed }))).toEqual({ run: 'exec' });
});
