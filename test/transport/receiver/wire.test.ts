import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readScript, receiverScript } from '../../../src/deploy/receiver/script.ts';
import {
  fields,
  findFrame,
  pack,
  requestOf,
  seal,
  splitFields,
  unpack,
  unseal,
} from '../../../src/transport/receiver/wire.ts';

const bytes = fc.uint8Array({ maxLength: 200 }).map((array) => Buffer.from(array));
const check = (property) => fc.assert(property, { seed: 1, numRuns: 200 });

test('fields come apart as they were joined, and never with bytes missing or to spare', () => {
  check(
    fc.property(fc.array(bytes, { minLength: 1 }), (values) => {
      const joined = Buffer.concat(fields(...values));
      expect(splitFields(joined, values.length)).toEqual(values);
      for (const wrong of [joined.subarray(0, -1), Buffer.concat([joined, Buffer.of(0)])]) {
        expect(splitFields(wrong, values.length)).toBeUndefined();
      }
    }),
  );
});

test('a frame is found among other text, unless it is cut short', () => {
  check(
    fc.property(fc.string(), bytes, bytes, (before, body, after) => {
      const start = Buffer.concat([Buffer.from(before), ...requestOf('C', body)]);
      expect(findFrame(Buffer.concat([start, after]))).toEqual({ version: 1, type: 'C', body });
      expect(findFrame(start.subarray(0, -1))).toBeUndefined();
    }),
  );
});

test('what is sealed opens only whole, with its key, counter and header', () => {
  const key = randomBytes(32);
  check(
    fc.property(bytes, bytes, fc.nat(), (plain, header, counter) => {
      const sealed = Buffer.concat(seal(key, counter, [plain], header));
      expect(unseal(key, counter, sealed, header)).toEqual(plain);
      expect([
        unseal(randomBytes(32), counter, sealed, header),
        unseal(key, counter + 1, sealed, header),
        unseal(key, counter, sealed, Buffer.concat([header, Buffer.of(0)])),
        unseal(key, counter, sealed.subarray(0, -4), header),
      ]).toEqual([undefined, undefined, undefined, undefined]);
    }),
  );
});

test('a message unpacks to what was packed, within a limit, and other bytes to nothing', async () => {
  await check(
    fc.asyncProperty(fc.array(fc.string({ unit: 'grapheme' })), bytes, bytes, async (head, first, second) => {
      const message = Buffer.concat(await pack(head, [first], [second]));
      expect(await unpack(message, 10_000)).toEqual({ head, data: Buffer.concat([first, second]) });
      expect(await unpack(first, 10_000)).toBeUndefined();
    }),
  );
  expect(await unpack(Buffer.concat(await pack({}, [Buffer.alloc(10_001)])), 10_000)).toBeUndefined();
});

test("any data folder's path is read back from the script as it was put in", async () => {
  const path = fc.string({ minLength: 1, unit: fc.constantFrom("'", '\\', '$&', '/', 'a', ';', '\n', '?>') });
  await check(
    fc.asyncProperty(path, async (dataDir) => {
      expect(readScript(await receiverScript(dataDir))).toEqual({ dataDir, protocol: 1 });
    }),
  );
});
