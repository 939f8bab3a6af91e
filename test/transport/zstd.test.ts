import { execFileSync } from 'node:child_process';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startZstd } from '../../src/transport/shell/compression.ts';
import { lacks } from '../servers/host.ts';
import { tempFolder } from '../support/context.ts';

const lineOf = (n) => `function step${n % 977}(item) { return item.part${(n * n) % 1013} + ${n % 89}; }\n`;
const BLOCKS = Array.from({ length: 6 }, (_, block) =>
  Array.from({ length: 10_000 }, (_, n) => Buffer.from(lineOf(block * 10_000 + n))),
);

async function streamAt(rates) {
  const zstd = await startZstd();
  const members = [...BLOCKS.map((block, index) => zstd.add(block, rates[index] ?? rates.at(-1))), zstd.end()];
  return Buffer.concat(await Promise.all(members));
}

test.skipIf(lacks('zstd'))('a link that turns out slow gets a smaller stream, which unpacks to the same', async () => {
  const [fast, slowed] = [await streamAt([1e8]), await streamAt([1e8, 1e6, 1e8])];
  for (const input of [fast, slowed]) {
    expect(execFileSync('zstd', ['-dcq'], { input, maxBuffer: 1e8 }).equals(Buffer.concat(BLOCKS.flat()))).toBe(true);
  }
  expect(slowed.length).toBeLessThan(fast.length);
});

test('a machine without zstd has no such compressor', async () => {
  vi.stubEnv('PATH', tempFolder());
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await startZstd()).toBeUndefined();
});
