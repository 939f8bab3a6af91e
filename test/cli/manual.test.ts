import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EXIT_CODES } from '../../src/base/errors.ts';
import { COMMANDS, SECTIONS } from '../../src/cli/commands/index.ts';
import { complete } from '../../src/cli/manual/complete.ts';
import { helpFor } from '../../src/cli/manual/help.ts';
import { manPage } from '../../src/cli/manual/man.ts';
import { EXIT_MEANINGS } from '../../src/cli/manual/outline.ts';
import { reference } from '../../src/cli/manual/reference.ts';
import { lacks } from '../servers/host.ts';
import { ROOT, runCli } from '../support/cli.ts';

const visible = COMMANDS.filter(({ hidden }) => !hidden).map(({ name }) => name);

test('help fits 80 columns, apart from examples that must stay one line', () => {
  const lines = [[], ...visible.map((name) => name.split(' '))].flatMap((words) =>
    helpFor(words, SECTIONS).split('\n'),
  );
  expect(lines.filter((line) => line.length > 80 && !line.startsWith('  git enmuster'))).toEqual([]);
});

test('-h and --version work with no config', async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await runCli(['--version'])).toMatchObject({ code: 0, stdout: `enmuster ${version}\n` });
  expect((await runCli(['hooks', '-h'])).stdout).toMatch(/hooks install.*Examples:.*hooks list/s);
  expect((await runCli(['-h'])).stdout).not.toMatch(/hooks run|generate/);
});

test.each([
  ['push --f', ['--force']],
  ['-u me ftp://example.com/www hi', ['history']],
  ['hooks ', ['install', 'uninstall', 'list']],
  ['push --rev ', []],
  ['push --config ', [':paths']],
])('"%s" completes to %j', async (line, words) => {
  expect(await complete(line.split(' '), COMMANDS, {})).toEqual(words);
});

test('docs/commands.md is what `npm run docs` would write, with every exit code', () => {
  expect(readFileSync(join(ROOT, 'docs/commands.md'), 'utf8')).toBe(`${reference(SECTIONS)}\n`);
  expect(EXIT_MEANINGS.map(([code]) => Number(code))).toEqual([...new Set([0, ...Object.values(EXIT_CODES)])]);
});

describe.skipIf(lacks('groff'))('the man page', () => {
  test('is valid roff, and has every command', () => {
    const { stdout, stderr } = spawnSync('groff', ['-man', '-ww', '-Tascii', '-P-cbou'], {
      input: manPage(SECTIONS),
      encoding: 'utf8',
    });
    expect(stderr).toBe('');
    for (const name of visible) expect(stdout).toMatch(new RegExp(`^ {3}${name}\\b`, 'm'));
  });
});
