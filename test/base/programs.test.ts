import { isAbsolute, join, relative } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { asWritten, programPath, withVariables } from '../../src/base/programs.ts';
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

test("a line's variables can be taken off again, whatever they hold", () => {
  const value = fc.string({ unit: fc.constantFrom("'", "'; ", '\\', '\n', 'a', "export B='") });
  const comesOff = (a, b) => asWritten(withVariables('run', new Map(Object.entries({ a, b })))) === 'run';
  fc.assert(fc.property(value, value, comesOff), { seed: 1 });
});
