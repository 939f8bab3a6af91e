import { createCipheriv } from 'node:crypto';
import { expect, test } from 'vitest';
import { isCompressible } from '../../src/transport/compressible.ts';

const noise = (size) => createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(size));
const page = Buffer.from('<p>Some words on a page.</p>\n'.repeat(4000));

test.each([
  ['text', page, true],
  ['base64', Buffer.from(noise(100_000).toString('base64')), true],
  ['zeros', Buffer.alloc(100_000), true],
  ['an image with text behind it', Buffer.concat([noise(400_000), page]), true],
  ['too little to judge', noise(100), true],
  ['nothing', Buffer.alloc(0), true],
  ['noise', noise(100_001), false],
])('whether to compress %s', (_, bytes, expected) => {
  expect(isCompressible(bytes)).toBe(expected);
});
