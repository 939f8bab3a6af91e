import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inUploadOrder } from '../../src/deploy/switching/upload-order.ts';

const ordered = (sizes) => inUploadOrder(sizes, (size) => size);

test('the largest file leads, and each large one is followed by its share of the small ones', () => {
  expect(ordered([1, 2, 1e6, 3, 3e6, 4])).toEqual([3e6, 1, 2, 3, 1e6, 4]);
  expect(ordered([3, 1, 2])).toEqual([3, 1, 2]);
});

test('every file goes, once', () => {
  const ascending = (sizes) => sizes.toSorted((a, b) => a - b);
  const sizes = fc.array(fc.oneof(fc.nat(1000), fc.nat(2 ** 31 - 1)), { maxLength: 60 });
  const keepsAll = (given) => void expect(ascending(ordered(given))).toEqual(ascending(given));
  fc.assert(fc.property(sizes, keepsAll), { seed: 1 });
});
