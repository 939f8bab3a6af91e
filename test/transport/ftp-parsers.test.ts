import fc from 'fast-check';
import { expect, test } from 'vitest';
import { charsetOf } from '../../src/transport/ftp/charset.ts';
import { formatTime, parseFacts, parseLsLine, parseTime } from '../../src/transport/ftp/listing.ts';
import { frameForProftpd } from '../../src/transport/ftp/proftpd.ts';
import {
  featuresIn,
  folderIn,
  NotAReply,
  passivePortIn,
  ReplyParser,
  sizeIn,
} from '../../src/transport/ftp/replies.ts';

const check = (...args) => fc.assert(fc.property(...args), { seed: 21, numRuns: 300 });
const replyOf = (...lines) => ({ code: Number(lines[0].slice(0, 3)), lines });
const words = fc.constantFrom(
  ' ',
  '  ',
  'Jan',
  '12',
  '2020',
  '10:30',
  '; ',
  'type=dir;',
  '"',
  'ü',
  '🚀',
  '250 ',
  '-',
  'x',
);
const name = fc.array(words, { minLength: 1, maxLength: 12 }).map((parts) => parts.join(''));
const size = fc.integer({ min: 0, max: 2 ** 40 });
const mode = fc.integer({ min: 0, max: 0o777 });
const time = fc.integer({ min: 0, max: 4_000_000_000 });

test('replies come out the same wherever the packets end', () => {
  const reply = fc
    .tuple(fc.integer({ min: 100, max: 599 }), fc.option(fc.array(name, { maxLength: 4 })), name)
    .map(([code, middle, last]) => {
      const start = middle ? [`${code}-start`, ...middle.filter((line) => !line.startsWith(`${code} `))] : [];
      return { code, lines: [...start, `${code} ${last}`] };
    });
  check(fc.array(reply), fc.integer({ min: 1, max: 40 }), fc.constantFrom('\r\n', '\n'), (replies, step, end) => {
    const bytes = Buffer.from(replies.flatMap(({ lines }) => lines.map((line) => line + end)).join(''));
    const parser = new ReplyParser(String);
    const parsed = [];
    for (let start = 0; start < bytes.length; start += step)
      parsed.push(...parser.push(bytes.subarray(start, start + step)));
    expect([parsed, parser.isEmpty]).toEqual([replies, true]);
  });
  expect(() => [...new ReplyParser(String).push(Buffer.from('HTTP/1.1 400 Bad Request\r\n'))]).toThrow(NotAReply);
});

test('ports, sizes, times and the login folder are read back', () => {
  check(fc.integer({ min: 1, max: 65_535 }), size, time, name, (port, bytes, seconds, folder) => {
    expect(passivePortIn(replyOf(`229 Go on (|||${port}|)`))).toBe(port);
    expect(passivePortIn(replyOf(`227 Go on (10,0,0,1,${port >> 8},${port & 255}).`))).toBe(port);
    expect(sizeIn(replyOf(`213 ${bytes}`))).toBe(bytes);
    expect(parseTime(formatTime(seconds))).toBe(seconds);
    expect(folderIn(replyOf(`257 "/${folder.replaceAll('"', '""')}" is "current"`))).toBe(`/${folder}`);
  });
  expect(
    ['229 (|||0|)', '229 (|||70000|)', '227 nothing', '550 (|||21|)'].map((line) => passivePortIn(replyOf(line))),
  ).toEqual(Array(4).fill(undefined));
  expect([...featuresIn(replyOf('211-Features', ' mlst a*;b;', '211-SIZE', '211 End'))]).toEqual([
    ['MLST', 'a*;b;'],
    ['SIZE', ''],
  ]);
});

test('a line of facts gives back any name', () => {
  check(name, size, mode, time, (name, size, mode, mtime) => {
    const line = `Type=file;Size=${size};modify=${formatTime(mtime)}.123;UNIX.mode=0${mode.toString(8)};UNIX.groupname=two words; ${name}`;
    expect(parseFacts(line)).toEqual({ name, kind: 'file', size, mode, mtime });
  });
});

test('a line of ls gives back any name, also one that looks like a date', () => {
  const owner = fc.constantFrom('1000     1000', 'site', 'site domain users');
  check(name, size, mode, owner, (name, size, mode, owner) => {
    const rights = [...'rwxrwxrwx'].map((letter, index) => (mode & (0o400 >> index) ? letter : '-')).join('');
    const entry = parseLsLine(`-${rights}    1 ${owner} ${size} Mar  5  2019 ${name}`);
    const group = owner.startsWith('1000') ? '1000' : undefined;
    expect(entry).toEqual({ name, kind: 'file', size, mode, group, mtime: Date.UTC(2019, 2, 5) / 1000 });
  });
});

test('a date without a year is the nearest one, across New Year too', () => {
  const yearOf = (date, now) =>
    new Date(parseLsLine(`drwxr-xr-x 2 a a 0 ${date} 00:30 d`, Date.parse(now)).mtime * 1000).getUTCFullYear();
  expect([
    yearOf('Dec 31', '2025-01-02'),
    yearOf('Jan  1', '2024-12-31T20:00Z'),
    yearOf('Jun  1', '2025-07-01'),
  ]).toEqual([2024, 2025, 2025]);
});

test('text that is no listing gives no entry', () => {
  check(fc.string({ unit: 'binary' }), (line) => {
    expect([parseFacts(line), parseLsLine(line)]).toEqual([undefined, undefined]);
  });
});

test.each([
  ['windows-1252', 'für€“'],
  ['koi8-r', 'файл'],
  ['shift_jis', '表ｱ日本'],
  ['gbk', '中文'],
])('%s encodes what it can, and no more', (label, letters) => {
  const charset = charsetOf(label);
  check(fc.string({ unit: fc.constantFrom(...letters, 'a', '/', ' ') }), (text) => {
    expect(charset.decode(charset.encode(text))).toBe(text);
    expect(charset.encode(`${text}🚀`)).toBeUndefined();
  });
});

test('windows-1252 is not Latin-1, and a set that commands cannot use is refused', () => {
  expect(charsetOf('windows-1252').encode('€')).toEqual(Buffer.from([0x80]));
  for (const label of ['utf-16le', 'klingon']) expect(() => charsetOf(label)).toThrow(/ftp\.charset/);
});

test('a burst for ProFTPD has lines of a multiple of 10 bytes, which name the same paths', () => {
  check(fc.array(name), (names) => {
    const commands = ['NOOP', ...names.map((name) => `SIZE /${name}`)];
    const pieces = frameForProftpd(
      commands.map((command) => Buffer.from(`${command}\r\n`)),
      true,
    );
    const lines = String(Buffer.concat(pieces)).split('\r\n').slice(0, -1);
    expect(lines.filter((line) => (Buffer.byteLength(line) + 2) % 10 !== 0)).toEqual([]);
    expect(lines.map((line) => line.replace(/\/+/, '/').replace(/^NOOP +/, 'NOOP'))).toEqual(commands);
  });
});
