import { isAbsolute, join, relative } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { asWritten, programPath, withVariables } from '../../src/base/programs.ts';
import { isSyntaxToCmd } from '../../src/base/windows.ts';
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

test("on Windows sh and bash are Git's own, and a name with a dot is looked for on PATH too", () => {
  const folder = tempFolder();
  const programs = ['wsl/bash.exe', 'wsl/php8.3.exe', 'Git/cmd/git.exe', 'Git/bin/bash.exe'];
  writeTree(folder, Object.fromEntries(programs.map((path) => [path, ''])));
  const find = (name) => relative(folder, programPath(name, { Path: `${folder}/wsl;${folder}/Git/cmd` }, 'win32'));
  expect(['bash', 'php8.3', 'git.exe'].map(find)).toEqual(['Git/bin/bash.exe', 'wsl/php8.3.exe', 'Git/cmd/git.exe']);
});

test.each([
  ['R&D', 'echo "', false],
  ['R&D', 'echo "a" ', true],
  ['"C:\\R&D\\tool.exe" -v', '', false],
  ['a" & calc & "b', 'echo "', true],
  ['5" disk', 'echo "', true],
  ['two\nlines', 'echo "', true],
])('cmd.exe takes part of %j, after %j, for its syntax: %s', (value, before, expected) => {
  expect(isSyntaxToCmd(value, before)).toBe(expected);
});

test("a line's variables can be taken off again, whatever they hold", () => {
  const value = fc.string({ unit: fc.constantFrom("'", "'; ", '\\', '\n', 'a', "export B='") });
  const comesOff = (a, b) => asWritten(withVariables('run', new Map(Object.entries({ a, b })))) === 'run';
  fc.assert(fc.property(value, value, comesOff), { seed: 1 });
});
