import { isAbsolute, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { programPath } from '../../src/base/programs.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';

test('on Windows a program is never taken from the working folder', () => {
  const folder = tempFolder();
  writeTree(folder, { 'site/git.exe': '', 'tools/git.exe': '' });
  const near = relative('.', join(folder, 'site'));
  expect(programPath('git', { Path: `${near};;"${folder}/tools"` }, 'win32')).toBe(join(folder, 'tools/git.exe'));
  expect(isAbsolute(programPath('git', { Path: near }, 'win32'))).toBe(true);
  expect(programPath('git', { PATH: folder }, 'linux')).toBe('git');
});
