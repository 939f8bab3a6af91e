import * as fs from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { staysInside } from '../../src/base/paths.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { unlock } from '../../src/deploy/unlock.ts';
import { verify } from '../../src/deploy/verify.ts';
import { DamagedState, seal, unseal } from '../../src/remote/envelope.ts';
import * as format from '../../src/remote/format.ts';
import { freeName, newHeldName, parseLockName } from '../../src/remote/owner.ts';
import { testSite } from './site.ts';

const RUNS = { seed: 2026, numRuns: 200 };

/** What the first release left on a host: two pushes, and a third killed in its switch. Never write it anew. */
const FORMAT_1 = JSON.parse(fs.readFileSync(new URL('format-1.json', import.meta.url), 'utf8'));
const bytes = (base64) => Buffer.from(base64, 'base64');

test('a site in format 1 is read, unlocked, verified and rolled back to its beginning', async () => {
  const site = testSite({ other: '' }, { steps: { maintenanceFile: '.maintenance' } });
  for (const [path, value] of Object.entries(FORMAT_1.site)) {
    if (typeof value === 'object') fs.symlinkSync(value.link, site.at(path));
    else site.put({ [path]: bytes(value) });
  }
  for (const [path, value] of Object.entries(FORMAT_1.private)) {
    site.put({ [`.enmuster/store/${FORMAT_1.lock}/${path}`]: bytes(value) });
  }
  site.put(Object.fromEntries(Array.from({ length: 260 }, (_, n) => [`many/${n}`, ''])));

  expect(await status(site.job())).toMatchObject({ lock: { who: 'deploy@example.com' }, maintenance: true });
  await unlock(site.job());
  expect((await history(site.job())).deploys).toMatchObject([
    { id: '3', subject: 'Third', partial: true },
    { id: '2', subject: 'Second', current: true, counts: { moved: 1, deleted: 1, updated: 2 } },
    { id: '1', subject: 'First', restorable: true },
  ]);
  expect(await verify(site.job(), { checksum: true })).toMatchObject({
    checked: 266,
    missing: [],
    changed: [],
    unknown: [],
    interrupted: { id: '3' },
  });
  await rollback(site.job(), { to: '1' });
  expect(site.tree()).toMatchObject({
    'index.html': 'one',
    link: 'one',
    old: 'moves',
    gone: 'goes',
    rev: '~revision~ 1',
  });
  await rollback(site.job(), { yes: true });
  expect(site.tree()).toEqual({ 'index.html': "the host's own" });
});

const hex = (length) => fc.stringMatching(new RegExp(`^[0-9a-f]{${length}}$`));
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const path = fc.string({ unit: 'binary', minLength: 1 }).filter(staysInside);
const identity = fc.oneof(
  fc.record({ kind: fc.constantFrom('file', 'link', 'folder'), id: fc.oneof(hex(40), hex(64)) }),
  fc.record({ kind: fc.constantFrom('file', 'link'), doubt: fc.constantFrom('unread', 'edited') }),
  fc.constant({ kind: 'folder', id: '' }),
);
const facts = fc.record({
  size: fc.maxSafeNat(),
  mode: fc.oneof(fc.constantFrom('plain', 'exec', 'unknown'), fc.integer({ min: 1, max: 0o7777 })),
  mtime: maybe(fc.integer()),
  recipe: maybe(hex(24)),
});
const entry = fc.tuple(identity, facts).map(([a, b]) => ({ ...a, ...b }));
const manifest = fc.array(fc.tuple(path, entry)).map((pairs) => new Map(pairs));
const saving = fc.record({
  saved: fc.constantFrom('deployed', 'host'),
  found: fc.record({ size: fc.nat(), mtime: maybe(fc.integer()) }),
});
const journal = fc.array(
  fc
    .tuple(fc.record({ path, before: maybe(entry), after: maybe(entry) }), maybe(saving))
    .map(([a, b]) => ({ ...a, ...b })),
);

const DECODERS = { head: format.decodeHead, manifest: format.decodeManifest, journal: format.decodeJournal };
const samples = Object.entries(FORMAT_1.private).flatMap(([name, value]) => {
  const [kind] = /^head|^manifest|journal$/.exec(name) ?? [];
  return kind ? [{ kind, file: bytes(value) }] : [];
});

describe('state files', () => {
  test('give back what was written', () =>
    fc.assert(
      fc.asyncProperty(manifest, journal, fc.array(path), async (changed, entries, paths) => {
        const head = { ...format.decodeHead(bytes(FORMAT_1.private.head)), changed, removed: paths, sweep: paths };
        expect(format.decodeManifest(await format.encodeManifest(changed))).toEqual(changed);
        expect(format.decodeJournal(await format.encodeJournal(entries))).toEqual(entries);
        expect(format.decodeHead(await format.encodeHead(head))).toEqual(head);
      }),
      RUNS,
    ));

  test('are refused if cut short, or if any byte changes', () =>
    fc.assert(
      fc.property(
        fc.constantFrom(...samples),
        fc.nat(),
        fc.integer({ min: 1, max: 255 }),
        ({ kind, file }, at, bits) => {
          const changed = Buffer.from(file);
          changed[at % file.length] ^= bits;
          for (const spoiled of [changed, file.subarray(0, at % file.length)]) {
            expect(() => DECODERS[kind](spoiled)).toThrow(expect.objectContaining({ exitCode: 5 }));
          }
        },
      ),
      RUNS,
    ));

  test('with any value in any place are either damaged, or name only paths inside the site', () => {
    const places = (value) =>
      typeof value === 'object' && value !== null
        ? Object.keys(value)
            .slice(0, 20)
            .flatMap((key) => [[value, key], ...places(value[key])])
        : [];
    const intruder = fc.oneof(fc.jsonValue(), fc.constantFrom('../up', '/etc', '', undefined));
    return fc.assert(
      fc.asyncProperty(fc.constantFrom(...samples), fc.nat(), intruder, async ({ kind, file }, at, value) => {
        const top = [unseal(kind, file)];
        const all = places(top);
        const [holder, key] = all[at % all.length];
        holder[key] = value;
        const sealed = await seal(kind, top[0] ?? null);
        const read = await Promise.resolve(sealed)
          .then(DECODERS[kind])
          .catch((error) => error);
        if (read instanceof Error) return void expect(read).toBeInstanceOf(DamagedState);
        const pathsIn = {
          head: () => [
            ...read.changed.keys(),
            ...read.removed,
            ...read.sweep,
            ...read.upgradesDue,
            read.maintenanceFile ?? 'none',
          ],
          manifest: () => [...read.keys()],
          journal: () => read.map((each) => each.path),
        };
        expect(pathsIn[kind]().filter((each) => !staysInside(each))).toEqual([]);
      }),
      { ...RUNS, numRuns: 1000 },
    );
  });
});

describe('lock names', () => {
  test('give back what was written', () => {
    expect(parseLockName(newHeldName())).toMatchObject({ untidy: true, owner: { pid: process.pid } });
    fc.assert(
      fc.property(hex(32), fc.boolean(), (secret, untidy) => {
        expect(parseLockName(freeName(secret, untidy))).toEqual({ secret, untidy });
      }),
      RUNS,
    );
  });

  test('are accepted only if they are one plain name, with a real time', () =>
    fc.assert(
      fc.property(
        fc.nat(FORMAT_1.lock.length),
        fc.nat(3),
        fc.oneof(fc.string({ maxLength: 3 }), fc.constantFrom('/', '\n', 'zz')),
        (at, cut, text) => {
          const name = FORMAT_1.lock.slice(0, at) + text + FORMAT_1.lock.slice(at + cut);
          const parsed = parseLockName(name);
          if (!parsed) return;
          expect(name).toMatch(/^[\w~-]+$/);
          expect(parsed.owner.since.getTime()).not.toBeNaN();
        },
      ),
      { ...RUNS, numRuns: 1000 },
    ));
});
