import { chmodSync, lstatSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDocument } from '../../src/config/document.ts';
import { removeTarget, setSettings } from '../../src/config/edit.ts';
import { removeValue, setValue } from '../../src/config/json-edit.ts';
import { failureOf, project } from './support.ts';

const ORIGINAL = `// Our sites
{
\t"a": "./a", // the first
\t/* the second */
\t"b": {
\t\t"connection":   "./b", // aligned
\t\t"exclude": ["x",  "y"] // last
\t},
\t"both": ["a", "b"],
\t"onlyA": ["a"]
}
`;

async function edited(text, change) {
  const { file } = project(text);
  await change(file);
  return readFileSync(file, 'utf8');
}

test('a new setting leaves comments and layout as they are', async () => {
  expect(await edited(ORIGINAL, (file) => setSettings(file, 'b', { live: true }))).toBe(
    ORIGINAL.replace('"y"] // last\n', '"y"], // last\n\t\t"live": true\n'),
  );
});

test('a string target becomes an object', async () => {
  expect(await edited(ORIGINAL, (file) => setSettings(file, 'a', { live: true, user: undefined }))).toBe(
    ORIGINAL.replace('"./a"', '{\n\t\t"connection": "./a",\n\t\t"live": true\n\t}'),
  );
});

test('setting and then removing gives back the same file', async () => {
  const there = async (file) => {
    await setSettings(file, 'b', { project: 'p', client: 'c' });
    await setSettings(file, 'new', { connection: './n' });
    await setSettings(file, 'b', { project: undefined, client: undefined, user: undefined });
    await removeTarget(file, 'new');
  };
  for (const text of [ORIGINAL, '{"b": {"connection": "./b"}}', '{\n  "b": { "live": true },\n}\n']) {
    expect(await edited(text, there)).toBe(text);
  }
});

test('a removed target leaves its groups', async () => {
  const text = await edited(ORIGINAL, (file) => removeTarget(file, 'a'));
  expect(parseDocument(text, '').values).toEqual({ b: { connection: './b', exclude: ['x', 'y'] }, both: ['b'] });
  expect(text).toContain('/* the second */');
});

test('a missing or empty file is started', async () => {
  const expected = '{\n  "a": {\n    "connection": "./a"\n  }\n}\n';
  const add = (file) => setSettings(file, 'a', { connection: './a' });
  expect(await edited(undefined, add)).toBe(expected);
  expect(await edited('{}\n', add)).toBe(expected);
  expect(await edited('// soon', add)).toBe(`// soon\n${expected}`);
});

test('encoding, line ends, mode and a link survive', async () => {
  const saved = (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { file, folder } = project(saved(ORIGINAL));
  chmodSync(file, 0o660);
  symlinkSync(file, join(folder, 'link'));
  await setSettings(join(folder, 'link'), 'b', { connection: './ü' });
  expect(readFileSync(file)).toEqual(saved(ORIGINAL.replace('./b', './ü')));
  expect(statSync(file).mode & 0o777).toBe(0o660);
  expect(lstatSync(join(folder, 'link')).isSymbolicLink()).toBe(true);
});

test('an edit that would break the file is refused', async () => {
  const { file } = project(ORIGINAL);
  expect((await failureOf(setSettings(file, 'a', { backups: -1 }))).exitCode).toBe(2);
  expect((await failureOf(setSettings(file, 'both', { live: true }))).message).toContain('is a group');
  expect(readFileSync(file, 'utf8')).toBe(ORIGINAL);
});

test('in any layout, an edit changes one value and loses no comment', () => {
  const gaps = fc.infiniteStream(fc.constantFrom('', ' ', '\n', '\n  ', ' /*c,*/ ', ' //c,}\n'));
  const key = fc.constantFrom('a', 'b', 'c', 'd');
  const holds = (keys, stream, trailing, changed, value) => {
    const gap = () => stream.next().value;
    const items = keys.map((name) => `${gap()}"${name}": 1${gap()}`);
    const text = `{${items.join(',')}${trailing && keys.length > 0 ? ',' : ''}${gap()}}`;
    const result = value === undefined ? removeValue(text, [changed]) : setValue(text, [changed], value);
    expect(parseDocument(result, '').values).toEqual({ ...parseDocument(text, '').values, [changed]: value });
    expect(result.match(/[*/]c,/g)).toEqual(text.match(/[*/]c,/g));
  };
  fc.assert(
    fc.property(
      fc.uniqueArray(key),
      gaps,
      fc.boolean(),
      key,
      fc.constantFrom(undefined, 2, { x: [1, { y: 2 }] }),
      holds,
    ),
    { seed: 5, numRuns: 2000 },
  );
});
