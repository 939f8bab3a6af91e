import { expect, test } from 'vitest';
import { testRepo, writeTree } from '../support/repo.ts';
import { filesOf } from './support.ts';

test('the committed bytes go, unless the tracker is a folder', async () => {
  const repo = testRepo({ 'a.txt': 'a', 'b/c.txt': 'c', '.envrc': 'secret', 'x.md': '' });
  writeTree(repo.folder, { 'a.txt': 'edited' });
  expect(await filesOf(repo.folder, { exclude: ['*.md'] })).toEqual({ 'a.txt': 'a', 'b/c.txt': 'c' });
  expect(await filesOf(repo.folder, { exclude: ['*.md'], tracker: 'folder' })).toEqual({
    'a.txt': 'edited',
    'b/c.txt': 'c',
  });
});
