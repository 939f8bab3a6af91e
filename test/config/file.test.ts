import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { decodeTextFile, decodeWithFormat, encodeTextFile } from '../../src/base/text-file.ts';
import { configOf } from '../../src/config/config.ts';
import { parseDocument } from '../../src/config/document.ts';
import { loadConfig } from '../../src/config/index.ts';
import { SETTINGS } from '../../src/config/settings.ts';
import { testRepo } from '../support/repo.ts';
import { failureOf, project, textOf } from './support.ts';

const CLEAN =
  '{\n  "site": {\n    "connection": "ftp://u@host/www",\n    "exclude": ["für/x"],\n    "source": "a/b"\n  }\n}\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('a file as people save it', () => {
  test.each([
    ['a byte-order mark', `\uFEFF${CLEAN}`],
    ['UTF-16', utf16(`\uFEFF${CLEAN}`)],
    ['big-endian UTF-16', utf16(`\uFEFF${CLEAN}`).swap16()],
    ['UTF-16 with no mark', utf16(CLEAN)],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR, after a comment', `// sites\n${CLEAN}`.replaceAll('\n', '\r')],
    ['comments and trailing commas', CLEAN.replace('"a/b"', '"a/b", /* built */ // here').replace('"]', '",]')],
    ['no-break spaces', CLEAN.replaceAll('  ', '\u00A0\u00A0')],
    ['an upper-case scheme and spaces round the URL', CLEAN.replace('"ftp://u@host/www"', '" FTP://u@host/www "')],
    ['Windows paths', CLEAN.replace('a/b', '.\\\\a\\\\b\\\\').replace('für/x', 'für\\\\x')],
    ['a schema', CLEAN.replace('{', '{"$schema": "./schema.json",')],
  ])('reads the same with %s', async (_, saved) => {
    const { target, folder } = project(saved);
    expect(await target()).toMatchObject({
      connection: { scheme: 'ftp', host: 'host', path: 'www', display: 'ftp://u@host/www' },
      source: { exclude: ['für/x'], path: join(folder, 'a/b') },
    });
  });

  test.each([
    ['a legacy code page', Buffer.from(CLEAN, 'latin1'), /line 4: .*legacy code page/],
    ['curly quotes', CLEAN.replace('"a/b"', '“a/b”'), /line 5: curly quotes/],
    ['single quotes', CLEAN.replace('"a/b"', "'a/b'"), /line 5: single quotes/],
    ['a repeated key', CLEAN.replace('"source"', '"exclude"'), /line 5: "exclude" is repeated; it is also on line 4/],
    ['a lone backslash', CLEAN.replace('a/b', 'C:\\Users'), /line 5: a single backslash/],
    [
      'a backslash that JSON reads as an escape',
      CLEAN.replace('a/b', 'a\\new'),
      /line 5: "source" .*control character/,
    ],
    ['a mode without quotes', CLEAN.replace('"a/b"', '0644'), /line 5: a number can't start with 0/],
    ['a missing comma', CLEAN.replace('],', ']'), /line 5: a comma is missing/],
    ['NAME=value lines', 'FTP_HOST=example.com\n', /line 1: the file is JSON/],
    ['a list', '[]', /line 1: .*one object/],
    ['endless nesting', '['.repeat(200_000), /nested too deeply/],
    ['over a megabyte', `${CLEAN}${' '.repeat(2 ** 20)}`, /larger than the limit of 1 MB/],
  ])('names the cause for %s', async (_, saved, expected) => {
    const error = await failureOf(project(saved).target());
    expect(error.message).toMatch(/^\.enmuster\.env/);
    expect(error.message).toMatch(expected);
    expect(error.exitCode).toBe(2);
  });

  test('a syntax error does not quote the line, which may hold a password', async () => {
    expect(textOf(await failureOf(project('{"a": {"password": hunter2}}').target()))).not.toContain('hunter2');
  });

  test('any text survives each encoding and line end', () => {
    const line = fc.string({ unit: 'grapheme' }).filter((text) => !/[\0\r\n\uFEFF\uFFFD]/.test(text));
    const format = fc.record({
      encoding: fc.constantFrom('utf-8', 'utf-16le', 'utf-16be'),
      byteOrderMark: fc.boolean(),
      lineEnd: fc.constantFrom('\n', '\r\n', '\r'),
    });
    const holds = (lines, saved) => {
      const text = `#\n${lines.join('\n')}`;
      expect(decodeWithFormat(encodeTextFile(text, saved), 'f')).toEqual({ text, format: saved });
    };
    fc.assert(fc.property(fc.array(line), format, holds), { seed: 1 });
    expect(decodeTextFile(Buffer.alloc(0), 'f')).toBe('');
  });
});

describe('a mistake', () => {
  test.each([
    [{ exlude: [] }, 'line 4: "exlude" of "site": there is no such setting. Did you mean "exclude"?'],
    [{ url: 'x' }, 'Did you mean "connection"?'],
    [
      { ftp: { pipline: false } },
      'line 5: "ftp.pipline" of "site": there is no such setting. Did you mean "pipeline"?',
    ],
    [{ symlinks: 'folow' }, 'it must be one of "follow", "keep", "skip". Did you mean "follow"?'],
    [{ connections: 0 }, '"connections" of "site": it must be a whole number from 1 to 64.'],
    [{ live: 'yes please' }, 'it must be true or false.'],
    [{ password: 1234 }, 'it must be text in quotes.'],
    [{ exclude: ['a', 2] }, 'line 6: "exclude[1]" of "site"'],
    [{ exclude: ['docs\\*.md'] }, 'a Windows folder and a wildcard, or a literal star'],
    [{ include: ['../x'] }, 'below the source'],
    [{ modifiers: [{ rename: 'x' }] }, '"pattern" is missing'],
    [{ modifiers: [{ pattern: '(' }] }, '"modifiers[0].pattern" of "site": Invalid regular expression'],
    [{ modifiers: [{ pattern: 'a', chmod: '999' }] }, 'an octal mode'],
    [{ fileMode: 0o644 }, 'the owner at least 0600'],
    [{ folderMode: '0644' }, 'the owner at least 0700'],
    [{ folderMode: '2775' }, 'no setgid bit'],
    [{ maintenanceFile: '../flag' }, 'below the root of the site'],
    [{ healthCheck: 'example.com' }, 'an http:// or https:// URL'],
    [{ hostKey: 'MD5:aa' }, '"SHA256:"'],
    [{ limitRate: 'fast' }, 'bytes a second'],
    [{ ftp: { charset: 'klingon' } }, 'not a known encoding'],
    [{ user: '${USER' }, 'a variable is written'],
  ])('in %j is named with its line, even in a target that is not in use', async (settings, expected) => {
    const error = await failureOf(project({ site: { connection: './a', ...settings }, other: './b' }).target('other'));
    expect(error.message).toContain(expected);
    expect(error.exitCode).toBe(2);
  });

  test.each([
    [{ connection: 'ftp://host/www', password: 'x' }, 'this is a setting, where a target is expected'],
    [{ site: './a', exclude: ['x'] }, 'this is a setting'],
    [{ site: 3 }, 'a target is a URL'],
    [{ site: {} }, '"connection" is missing'],
    [{ site: './a', all: ['sit'] }, 'there is no target "sit". Did you mean "site"?'],
    [{ a: ['b'], b: ['a'] }, 'the group contains itself'],
    [{ all: [] }, 'the group is empty'],
  ])('in the shape %j is refused', async (config, expected) => {
    expect((await failureOf(project(config).target())).message).toContain(expected);
  });

  test('whatever JSON a setting holds, the result is a config or an explained error', () => {
    const settings = fc.dictionary(
      fc.constantFrom(...Object.keys(SETTINGS), '__proto__', 'toString'),
      fc.jsonValue({ maxDepth: 2 }),
      { maxKeys: 2 },
    );
    const holds = (values) => {
      try {
        expect(configOf(parseDocument(JSON.stringify(values), 'f'), '/').targets).toBeInstanceOf(Map);
      } catch (error) {
        expect(error).toBeInstanceOf(EnmusterError);
      }
    };
    fc.assert(
      fc.property(
        fc.dictionary(fc.constantFrom('*', 'a', '__proto__', 'live'), fc.oneof(settings, fc.jsonValue())),
        holds,
      ),
      { seed: 2, numRuns: 1000 },
    );
  });
});

describe('finding the file', () => {
  test('looks upwards, and paths start at the file', async () => {
    const { folder, file, context, target } = project({ site: { connection: '../out', source: 'public' } });
    context.cwd = join(folder, 'deep/er');
    mkdirSync(context.cwd, { recursive: true });
    expect(await target()).toMatchObject({
      configFile: file,
      connection: { scheme: 'file', path: join(folder, '../out') },
      source: { path: join(folder, 'public') },
    });
  });

  test('with none, a URL works and anything else says how to start', async () => {
    const { target } = project(undefined);
    expect((await target('sftp://me@host/www')).name).toBe('sftp://me@host/www');
    for (const names of [[], ['production'], ['*']]) {
      expect((await failureOf(target(...names))).details.hint).toContain('git enmuster add');
    }
  });

  test('a named file must exist', async () => {
    const error = await failureOf(loadConfig({ file: 'nope.json' }, project(undefined).context));
    expect(error.message).toBe('The config file nope.json does not exist.');
  });
});

describe('a committed file', () => {
  const warningsFor = async (site, tracked = true) => {
    const text = JSON.stringify({ site }, null, 2);
    const repo = testRepo(tracked ? { '.enmuster.env': text } : { a: '' });
    writeFileSync(join(repo.folder, '.enmuster.env'), text);
    const { context } = project(undefined, { cwd: repo.folder });
    await loadConfig({}, context);
    return context.warnings;
  };

  test.each([
    'ftp://u:hunter2@host/',
    { password: 'hunter2' },
    { password: '${P:-hunter2}' },
    { passphrase: 'hunter2' },
    { proxy: 'http://u:hunter2@proxy:80' },
    { key: '-----BEGIN PRIVATE KEY-----\nhunter2' },
  ])('that holds the secret in %j gets a warning, which does not', async (site) => {
    const warnings = await warningsFor(site);
    expect(warnings).toEqual([expect.stringMatching(/^\.enmuster\.env, line \d: .*tracked by Git/)]);
    expect(warnings[0]).not.toContain('hunter2');
  });

  test('gets none for variables, nor does an untracked one', async () => {
    expect(await warningsFor({ connection: 'ftp://u:${P}@host/', password: '${P:-}', key: 'id' })).toEqual([]);
    expect(await warningsFor({ password: 'hunter2' }, false)).toEqual([]);
  });
});
