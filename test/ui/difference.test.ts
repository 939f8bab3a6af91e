import { expect, test } from 'vitest';
import { differenceOf } from '../../src/ui/difference.ts';

const version = (data) => (data === undefined ? undefined : { size: data.length, bytes: Buffer.from(data) });
const compare = (before, after, path = 'page.html') =>
  differenceOf(path, { before: version(before), after: version(after) });
const lines = (count, word) => Array.from({ length: count }, (_, n) => `${word} ${n}\n`).join('');

test('numbers the lines of both versions', async () => {
  expect((await compare('a\nb\n', 'new\na\nc')).hunks).toEqual([
    [
      { kind: 'added', text: 'new', after: 1 },
      { kind: 'same', text: 'a', before: 1, after: 2 },
      { kind: 'removed', text: 'b', before: 2 },
      { kind: 'added', text: 'c', after: 3 },
    ],
  ]);
});

test.each([
  ['Windows-1252', Buffer.from('café', 'latin1')],
  ['UTF-16', Buffer.from('\ufeffcafé', 'utf16le')],
])('reads %s', async (_, bytes) => {
  expect((await compare(undefined, bytes)).hunks[0][0].text).toBe('café');
});

test('tells a picture, another binary file and a large one from text', async () => {
  expect(await compare(undefined, '\0a', 'Logo.PNG')).toMatchObject({
    after: { picture: 'data:image/png;base64,AGE=' },
  });
  expect(await compare('a', '\0a')).toMatchObject({ kind: 'binary', hunks: [] });
  expect(await differenceOf('a.sql', { after: { size: 1e9 } })).toMatchObject({ kind: 'large' });
});

test('a file that was rewritten shows its first lines, and counts the rest', async () => {
  const { hunks, omitted } = await compare(lines(5000, 'old'), lines(5000, 'new'));
  expect([hunks[0][0], hunks.flat().length + omitted]).toEqual([{ kind: 'removed', text: 'old 0', before: 1 }, 10_000]);
  expect(omitted).toBeGreaterThan(0);
});
