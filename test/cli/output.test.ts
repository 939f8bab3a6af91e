import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Secrets } from '../../src/base/secrets.ts';
import { escapeControls } from '../../src/cli/output/escape.ts';
import { duration, size } from '../../src/cli/output/format.ts';
import { Progress } from '../../src/cli/output/progress.ts';
import { reportDeploy } from '../../src/cli/output/results.ts';

function knowing(...values) {
  const secrets = new Secrets();
  for (const value of values) secrets.add(value);
  return secrets;
}

test('a secret is masked as it is, in a URL and in JSON', () => {
  const masks = (secret) => {
    for (const form of [secret, encodeURIComponent(secret), JSON.stringify(secret).slice(1, -1)]) {
      expect(knowing(secret).mask(`«${form}»`)).toBe('«***»');
    }
  };
  fc.assert(
    fc.property(
      fc.string({ minLength: 1 }).filter((text) => text.trim() !== ''),
      masks,
    ),
    { seed: 1 },
  );
});

test('a key is masked line by line, and a short secret only where it stands alone', () => {
  expect(knowing('-----BEGIN KEY-----\nAAAABBBB\nCCCCDDDD\n-----END KEY-----').mask('got CCCCDDDD')).toBe('got ***');
  expect(knowing('a', '').mask('bad password a')).toBe('bad password ***');
  expect(knowing().mask('ftp://a@b.test:p@ss@host/x and http://host:80/a@b')).toBe(
    'ftp://a@b.test:***@host/x and http://host:80/a@b',
  );
  expect(knowing('deploy').maskData({ outcome: 'deployed', reply: 'deploy' })).toEqual({
    outcome: 'deployed',
    reply: '***',
  });
});

test('no control character is printed, and JSON keeps its meaning', () => {
  const text = fc.string({
    unit: fc.oneof(
      fc.string({ unit: 'binary-ascii', minLength: 1, maxLength: 1 }),
      fc.constantFrom('\x9b', '\u202e', 'é'),
    ),
  });
  const escapes = (raw) => {
    expect(escapeControls(raw)).not.toMatch(/[\p{Cc}\u202e]/u);
    expect(JSON.parse(escapeControls(JSON.stringify(raw)))).toBe(raw);
  };
  fc.assert(fc.property(text, escapes), { seed: 1 });
});

test('files that --keep-going left out give a result, and exit 4', () => {
  const call = { report: vi.fn(), fail: vi.fn() };
  const failed = [{ path: 'a.txt', message: '553 No.' }];
  reportDeploy(call, { target: 'site', outcome: 'deployed', counts: { added: 2 }, upgrades: [], seconds: 1, failed });
  expect(call.report).toHaveBeenCalledOnce();
  expect(call.fail.mock.calls).toMatchObject([[{ exitCode: 4, details: { paths: ['a.txt'], reply: '553 No.' } }]]);
});

test('sizes and durations round at their edges', () => {
  expect([0, 999, 1000, 99_960, 999_600, 2e9].map(size)).toEqual([
    '0 B',
    '999 B',
    '1.0 kB',
    '100 kB',
    '1.0 MB',
    '2.0 GB',
  ]);
  expect([0.01, 1.26, 59.6, 3700].map(duration)).toEqual(['0.1 s', '1.3 s', '1 min 0 s', '1 h 1 min']);
});

test('progress gives files, bytes, rate and time left, and drops details to fit', () => {
  const progress = new Progress('stage');
  const totals = { type: 'progress', totalFiles: 2568, totalBytes: 50e6 };
  progress.update({ ...totals, files: 0, bytes: 0 }, 0);
  progress.update({ ...totals, files: 500, bytes: 10e6 }, 2000);
  expect(progress.describe(2000, 80)).toBe('uploading 500/2,568 files, 10.0 MB/50.0 MB, 5.0 MB/s, 8 s left');
  expect(progress.describe(2000, 30)).toBe('500/2,568 files, 8 s left');
});

test.each([
  ['FTP, where the time goes on files', 0.016, 12e6],
  ['SSH on a slow link, where it goes on bytes', 0.0002, 1e6],
  ['a slow link with slow files', 0.05, 5e5],
])('the time left is believable over %s', (_, perFile, bytesPerSecond) => {
  // A few large files and many small ones, largest first.
  const sizes = Array.from({ length: 2500 }, (_, rank) => Math.round(6e6 / (rank + 1)));
  const costOf = (bytes) => perFile + bytes / bytesPerSecond;
  const totalBytes = sizes.reduce((sum, bytes) => sum + bytes);
  const total = sizes.reduce((sum, bytes) => sum + costOf(bytes), 0);
  const progress = new Progress('stage');
  let [bytes, time, estimates] = [0, 0, 0];
  for (const [index, fileSize] of sizes.entries()) {
    bytes += fileSize;
    time += costOf(fileSize);
    progress.update({ type: 'progress', files: index + 1, totalFiles: sizes.length, bytes, totalBytes }, time * 1000);
    const [, over, minutes = 0, seconds] =
      /(over )?(?:(\d+) min )?([\d.]+) s left/.exec(progress.describe(time * 1000, 99)) ?? [];
    if (seconds === undefined) continue;
    const error = minutes * 60 + Number(seconds) - (total - time);
    expect(over ? error : Math.abs(error)).toBeLessThan(1 + (total - time) * 0.1);
    if (!over) estimates++;
  }
  expect(estimates).toBeGreaterThan(2200);
});

test('one large file has a time left before it is done', () => {
  const progress = new Progress('stage');
  const totals = { type: 'progress', files: 0, totalFiles: 1, totalBytes: 100e6 };
  for (const second of [0, 1, 2]) progress.update({ ...totals, bytes: second * 10e6 }, second * 1000);
  expect(progress.describe(2000, 80)).toMatch(/, 8 s left$/);
});
