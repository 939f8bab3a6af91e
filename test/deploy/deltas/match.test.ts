import { createCipheriv } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collect, contentOf } from '../../../src/base/content.ts';
import { baseFinder } from '../../../src/deploy/deltas/bases.ts';
import { findDelta } from '../../../src/deploy/deltas/match.ts';
import { blockBytesFor, sumsOf } from '../../../src/deploy/deltas/sums.ts';
import { KEPT_SUMS, SumsCache } from '../../../src/deploy/deltas/sums-cache.ts';
import { patchOf } from '../../../src/transport/patch.ts';
import { tempFolder } from '../../support/context.ts';

const NO_LIMITS = { freshBytes: Infinity, patienceBytes: Infinity, heldBytes: Infinity };

const noise = (size, seed = 0) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));

/** Its chunks have these sizes, in turn. */
const chunked = (bytes, sizes) => ({
  size: bytes.length,
  async *open(start = 0) {
    for (let [at, turn] = [start, 0]; at < bytes.length; at += sizes[turn++ % sizes.length]) {
      yield bytes.subarray(at, at + sizes[turn % sizes.length]);
    }
  },
});

/** Reads a patch as docs/deltas.md describes it. */
function applyPatch(patch, base) {
  const lines = patch.toString('latin1').split('\n');
  return Buffer.concat(
    lines.slice(0, lines.indexOf('')).map((line) => {
      const [from, offset, length] = line.trim().split(' ');
      return { base, patch }[from].subarray(Number(offset), Number(offset) + Number(length));
    }),
  );
}

const share = fc.double({ min: 0, max: 1, noNaN: true });
const edits = fc.array(
  fc.record({
    kind: fc.constantFrom('insert', 'delete', 'overwrite', 'shift', 'repeat'),
    at: share,
    to: share,
    size: fc.nat(5000),
  }),
  { maxLength: 5 },
);

function edited(bytes, { kind, at, to, size }, seed) {
  const start = Math.floor(at * bytes.length);
  const [before, run, after] = [
    bytes.subarray(0, start),
    bytes.subarray(start, start + size),
    bytes.subarray(start + size),
  ];
  const put = (others) => [
    others.subarray(0, Math.floor(to * others.length)),
    run,
    others.subarray(Math.floor(to * others.length)),
  ];
  return Buffer.concat(
    {
      insert: [before, noise(size, seed), run, after],
      delete: [before, after],
      overwrite: [before, noise(size, seed), after],
      shift: put(Buffer.concat([before, after])),
      repeat: put(bytes),
    }[kind],
  );
}

describe('a delta', () => {
  test('after any inserts, deletions and shifts gives the new bytes, from little more than what is new', async () => {
    const textures = {
      noise: (size) => noise(size),
      zeros: (size) => Buffer.alloc(size),
      rows: (size) => Buffer.alloc(size, noise(777)),
      sparse: (size) => Buffer.from(noise(size).map((byte, at) => (at % 6000 < 100 ? byte : 0))),
    };
    const sizes = fc.array(fc.integer({ min: 100, max: 20_000 }), { minLength: 1 });
    const inputs = [
      fc.constantFrom(...Object.keys(textures)),
      fc.integer({ min: 0, max: 300_000 }),
      edits,
      sizes,
      fc.boolean(),
      share,
    ];
    const property = fc.asyncProperty(...inputs, async (texture, size, changes, chunks, isHeld, resumeAt) => {
      const old = textures[texture](size);
      const wanted = changes.reduce((bytes, change, index) => edited(bytes, change, index + 1), old);
      const sums = await sumsOf(chunked(old, chunks).open(), size);
      const limits = { ...NO_LIMITS, heldBytes: isHeld ? Infinity : 0 };
      const { pieces, fresh } = await findDelta(chunked(wanted, chunks), sums, limits);
      const content = patchOf(pieces, fresh);
      const patch = await collect(content.open());
      expect([patch.length, applyPatch(patch, old).equals(wanted)]).toEqual([content.size, true]);
      const start = Math.floor(resumeAt * patch.length);
      expect((await collect(content.open(start))).equals(patch.subarray(start))).toBe(true);
      // An edit makes up to three seams, and each can spoil the blocks on both its sides.
      const added = changes.reduce((sum, { kind, size }) => sum + (/insert|overwrite/.test(kind) ? size : 0), 0);
      expect(fresh.size).toBeLessThanOrEqual(added + (3 * changes.length + 1) * 3 * sums.blockBytes);
    });
    await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 200) });
  });

  test('has the sums that zlib gives for each whole block, and none for a content of another size', async () => {
    const bytes = noise(1300);
    const { blockBytes, crcs } = await sumsOf(chunked(bytes, [7, 600]).open(), 1300);
    expect([blockBytes, crcs.length]).toEqual([512, 8]);
    expect([0, 4].map((at) => crcs.readUInt32BE(at))).toEqual(
      [0, 512].map((at) => crc32(bytes.subarray(at, at + 512))),
    );
    for (const size of [600, 1301]) expect(await sumsOf(contentOf(bytes).open(), size)).toBeUndefined();
    expect([4e6, 30e6, 2 ** 31].map(blockBytesFor)).toEqual([2048, 8192, 65_536]);
  });

  test('is given up early for a content that was made anew, and for one that is mostly new', async () => {
    const old = noise(400_000);
    const sums = await sumsOf(contentOf(old).open(), old.length);
    let read = 0;
    const anew = {
      size: 400_000,
      async *open() {
        for (; read < 400_000; read += 10_000) yield noise(10_000, 1 + read / 10_000);
      },
    };
    expect([await findDelta(anew, sums, { ...NO_LIMITS, patienceBytes: 50_000 }), read]).toEqual([undefined, 50_000]);
    const half = chunked(Buffer.concat([old.subarray(0, 200_000), noise(200_000, 1)]), [10_000]);
    expect(await findDelta(half, sums, { ...NO_LIMITS, freshBytes: 150_000 })).toBeUndefined();
    expect(await findDelta(half, sums, { ...NO_LIMITS, patienceBytes: 50_000 })).toBeDefined();
  });
});

describe('the base of a new file', () => {
  const MB = 1e6;
  const entry = (size, mtime) => ({ kind: 'file', id: 'id', size, mtime });
  const deployed = (size) => ({ is: 'deployed', stat: { kind: 'file', size } });
  function baseOf(path, { staying = {}, leaving = {}, lingering = [], occupant = { is: 'nothing' } }) {
    const manifest = new Map(
      Object.entries({ ...staying, ...leaving }).map(([name, size], time) => [name, entry(size, time)]),
    );
    const findings = Object.entries(leaving).map(([name, size]) => ({
      path: name,
      before: entry(size),
      occupant: deployed(size),
    }));
    const state = { manifest, lingering: lingering.map((name) => ({ path: name })) };
    return baseFinder({ state, findings })({ path, after: entry(MB), before: entry(MB), occupant });
  }

  test.each([
    ['app-3f2a.js', 'app-91bc.js'],
    ['assets/index-BxK-_a9Z.js', 'assets/index-DqwertyU.js'],
    ['js/main.deadbeef.chunk.js.map', 'js/main.0a1b2c3d.chunk.js.map'],
    ['chunks/12.cafe.js', 'chunks/12.9f00.js'],
    ['static/k3J9x/pages/app.js', 'static/Zz81q/pages/app.js'],
    ['tool-1.9.2.zip', 'tool-1.10.0.zip'],
  ])('is %s for %s, even if that stays and another is nearer in size', (old, path) => {
    expect(baseOf(path, { staying: { [old]: 0.9 * MB }, leaving: { 'other.js': MB } }).path).toBe(old);
  });

  test('is the nearest in size among several, and then the newest', () => {
    const staying = { 'a.1.js': 0.99 * MB, 'a.2.js': 0.99 * MB, 'a.3.js': 1.2 * MB };
    expect(baseOf('a.4.js', { staying }).path).toBe('a.2.js');
  });

  test('is else one of its type that leaves or lingers, but no photo and none of a very different size', () => {
    expect(baseOf('new.sql', { staying: { 'kept.sql': MB }, leaving: { 'old.sql': 0.6 * MB } }).path).toBe('old.sql');
    expect(baseOf('new.sql', { staying: { 'old.sql': MB }, lingering: ['old.sql'] }).path).toBe('old.sql');
    expect(
      baseOf('new.sql', { staying: { 'kept.sql': MB }, leaving: { 'old.sql': 3 * MB, 'old.csv': MB } }),
    ).toBeUndefined();
    expect(baseOf('photo-2.jpg', { leaving: { 'photo-1.jpg': MB } })).toBeUndefined();
  });

  test('is first of all the file at its path, whose id is known only if it is ours', () => {
    const leaving = { 'a-1.js': MB };
    expect(baseOf('a-2.js', { leaving, occupant: deployed(MB / 2) })).toMatchObject({
      path: 'a-2.js',
      entry: { id: 'id' },
    });
    expect(baseOf('a-2.js', { leaving, occupant: { ...deployed(MB), is: 'edited' } })).toEqual({
      path: 'a-2.js',
      size: MB,
    });
  });
});

describe('the cache of sums', () => {
  const id = 'a'.repeat(40);
  const content = contentOf(noise(2000));
  async function cacheWith(folder, name) {
    const cache = new SumsCache(folder);
    await collect(cache.learning(name, content).open());
    await cache.save();
    return cache;
  }

  test('keeps its format, and passes over a file that is damaged or of another version', async () => {
    const folder = tempFolder();
    const [cache, file] = [await cacheWith(folder, id), join(folder, 'sums-v1', id)];
    const sums = await sumsOf(content.open(), 2000);
    const good = Buffer.concat([Buffer.from(`enmuster-sums 1 2000 512 ${crc32(sums.crcs)}\n`), sums.crcs]);
    expect([fs.readFileSync(file), await cache.get(id, 2000)]).toEqual([good, sums]);
    expect([await cache.get(id, 2001), await cache.get(`../sums-v1/${id}`, 2000)]).toEqual([undefined, undefined]);
    const text = good.toString('latin1');
    for (const bad of ['', text.slice(0, -4), `${text.slice(0, -4)}abcd`, text.replace('sums 1', 'sums 2')]) {
      fs.writeFileSync(file, bad, 'latin1');
      expect(await cache.get(id, 2000)).toBeUndefined();
    }
  });

  test('drops the oldest when it is full, and is no trouble where it cannot be written', async () => {
    const folder = tempFolder();
    fs.mkdirSync(join(folder, 'sums-v1'));
    for (let age = 1; age <= 2 * KEPT_SUMS; age++) {
      fs.writeFileSync(join(folder, 'sums-v1', `${age}`), '');
      fs.utimesSync(join(folder, 'sums-v1', `${age}`), 1e9 - age, 1e9 - age);
    }
    await cacheWith(folder, id);
    const youngest = Array.from({ length: KEPT_SUMS - 1 }, (_, age) => `${age + 1}`);
    expect(fs.readdirSync(join(folder, 'sums-v1')).sort()).toEqual([...youngest, id].sort());
    expect(await (await cacheWith(join(folder, 'sums-v1', '1'), id)).get(id, 2000)).toBeUndefined();
  });
});
