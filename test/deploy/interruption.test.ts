import { cpSync, existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { foldersOf } from '../../src/base/paths.ts';
import { catchup } from '../../src/deploy/catchup.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { faulty } from './faults.ts';
import { foldersIn, testSite } from './site.ts';

// Many versions share a size, and all are written within seconds, so size and time prove as little as they can.
const VERSIONS = {
  A: {
    'index.html': 'home A',
    'app.js': 'code A',
    'old/gone': 'gone',
    'from.txt': 'moves',
    x: 'file x',
    'y/in': 'in y',
    run: 'tool',
  },
  B: {
    'index.html': 'home B',
    'app.js': 'longer code B',
    'new/deep/page': 'page',
    'to.txt': 'moves',
    'x/in': 'in x',
    y: 'file y',
    run: { text: 'tool', mode: 0o755 },
  },
  C: { 'index.html': 'home C', 'app.js': 'code A', 'from.txt': 'other', 'new/deep': 'now a file', run: 'tool' },
};
const HOSTS_OWN = { 'old/upload.jpg': 'a visitor sent this' };

const textsOf = (files) =>
  Object.fromEntries(Object.entries(files).map(([path, value]) => [path, value.text ?? value]));
const WHOLE_TEXTS = new Set([HOSTS_OWN, ...Object.values(VERSIONS)].flatMap((files) => Object.values(textsOf(files))));

function setUp(settings) {
  const site = testSite(undefined, settings);
  const folders = Object.fromEntries(Object.keys(VERSIONS).map((name) => [name, tempFolder()]));
  for (const [name, files] of Object.entries(VERSIONS)) writeTree(folders[name], files);
  site.put(HOSTS_OWN);
  const job = (name, more) => site.job({ source: { path: folders[name], tracker: 'folder' } }, more);
  const places = [site.root, site.context.env.HOME];
  const save = () => {
    const copies = places.map((place) => [place, tempFolder()]);
    for (const [place, copy] of copies) cpSync(place, copy, { recursive: true, preserveTimestamps: true });
    return () => {
      for (const [place, copy] of copies) {
        rmSync(place, { recursive: true });
        cpSync(copy, place, { recursive: true, preserveTimestamps: true });
      }
    };
  };
  const expectExactly = (name, why) => {
    const files = { ...textsOf(VERSIONS[name]), ...HOSTS_OWN };
    expect(site.tree(), why).toEqual(files);
    expect(statSync(site.at('run')).mode & 0o100, why).toBe(name === 'B' ? 0o100 : 0);
    return files;
  };
  return { site, job, save, expectExactly };
}

/** Runs `operation` with a fault at each of its steps in turn, and after each a push of every version. */
async function atEveryStep({ prepare, operation, kind, settings = {}, atomic = false, afterFault = () => {} }) {
  const world = setUp(settings);
  const { site, job, save, expectExactly } = world;
  await prepare(job);
  const startOver = save();
  const watch = () => {
    const tree = site.tree();
    expect(tree).toMatchObject(HOSTS_OWN);
    if (!settings.inPlace) expect(Object.values(tree).filter((text) => !WHOLE_TEXTS.has(text))).toEqual([]);
  };
  for (let at = 1; ; at++) {
    startOver();
    const fault = faulty({ at, kind, atomic, watch });
    const error = await operation(job, fault).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (error && (error.kind === 'other') !== (kind === 'kill')) throw error;
    if (!fault.happened) return expect(at).toBeGreaterThan(8);
    const backToFault = save();
    await afterFault({ ...world, error, at });
    for (const next of kind === 'kill' ? ['A', 'B', 'C'] : ['ABC'[at % 3]]) {
      backToFault();
      const why = `${kind} at step ${at}, then ${next}`;
      await push(job(next), { yes: true }).catch((thrown) =>
        expect.fail(`${why}: ${thrown.stack} ${thrown.details.paths}`),
      );
      const files = expectExactly(next, why);
      if (kind !== 'refuse') expect(foldersIn(site.root), why).toEqual([...foldersOf(Object.keys(files))].sort());
      expect(site.isLocked(), why).toBe(false);
      if (kind === 'kill') expect(readdirSync(site.privatePath('stage')), why).toEqual([]);
    }
  }
}

const deployA = (job) => push(job('A'));
const deployAThenB = (job) => deployA(job).then(() => push(job('B')));
const pushB = (job, fault) => push(job('B', fault));

describe('killed at any step, the next push of any version is exact', () => {
  test('a push', () => atEveryStep({ kind: 'kill', prepare: deployA, operation: pushB }));

  test('a first push', () => atEveryStep({ kind: 'kill', atomic: true, prepare: () => {}, operation: pushB }));

  test('a push in place', () =>
    atEveryStep({ kind: 'kill', settings: { inPlace: true, backups: 0 }, prepare: deployA, operation: pushB }));

  test('a push with local state', () =>
    atEveryStep({ kind: 'kill', atomic: true, settings: { state: 'local' }, prepare: deployA, operation: pushB }));

  test('a rollback', () =>
    atEveryStep({ kind: 'kill', prepare: deployAThenB, operation: (job, fault) => rollback(job('B', fault)) }));

  test('a catchup', () =>
    atEveryStep({
      kind: 'kill',
      prepare: deployA,
      operation: (job, fault) => catchup(job('A', fault), { verify: true }),
    }));
});

test('after a push is killed at any step, a rollback gives a whole version', () =>
  atEveryStep({
    kind: 'kill',
    prepare: deployA,
    operation: pushB,
    async afterFault({ job, expectExactly, at }) {
      await rollback(job('B'), { to: '1' });
      expectExactly('A', `kill at step ${at}`);
    },
  }));

describe('a refusal at any step leaves the old site or the new, never a mixture', () => {
  const afterFault =
    (from, to) =>
    ({ error, at, site, expectExactly }) => {
      // A refused change of mode is only a warning.
      if (site.context.warnings.splice(0).some((text) => text.includes('mode of run'))) return;
      expectExactly(error ? from : to, `refusal at step ${at}: ${error?.message}`);
    };

  test('a push', () =>
    atEveryStep({ kind: 'refuse', prepare: deployA, operation: pushB, afterFault: afterFault('A', 'B') }));

  test('a rollback', () =>
    atEveryStep({
      kind: 'refuse',
      prepare: deployAThenB,
      operation: (job, fault) => rollback(job('B', fault)),
      afterFault: afterFault('B', 'A'),
    }));

  test('a catchup', () =>
    atEveryStep({
      kind: 'refuse',
      prepare: deployA,
      operation: (job, fault) => catchup(job('A', fault), { verify: true }),
    }));
});

describe('a reply lost at any step is overcome in the same run', () => {
  const afterFault =
    (to) =>
    ({ error, at, site, expectExactly }) => {
      expect(error, `cut at step ${at}`).toBeUndefined();
      expectExactly(to, `cut at step ${at}`);
      expect([site.isLocked(), existsSync(site.privatePath('head'))]).toEqual([false, true]);
    };

  test('a push', () => atEveryStep({ kind: 'cut', prepare: deployA, operation: pushB, afterFault: afterFault('B') }));

  test('a first push', () =>
    atEveryStep({ kind: 'cut', prepare: () => {}, operation: pushB, afterFault: afterFault('B') }));

  test('a rollback', () =>
    atEveryStep({
      kind: 'cut',
      prepare: deployAThenB,
      operation: (job, fault) => rollback(job('B', fault)),
      afterFault: afterFault('A'),
    }));
});

test('an edit made after a push was killed in its switch stops the next push of either version', async () => {
  const { site, job, save } = setUp();
  await deployA(job);
  const startOver = save();
  for (let at = 1; site.tree()['app.js'] !== VERSIONS.B['app.js']; at++) {
    startOver();
    await pushB(job, faulty({ at, kind: 'kill', atomic: true })).catch(() => {});
  }
  site.put({ 'app.js': 'a fix made by hand', 'index.html': 'a fix made by hand' });
  for (const name of ['A', 'B']) {
    await expect(push(job(name))).rejects.toMatchObject({ exitCode: 11, details: { paths: ['app.js', 'index.html'] } });
  }
});
