import { execFileSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { faulty } from '../deploy/faults.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { releaseSite, sharing } from './site.ts';

const VERSIONS = {
  A: { page: 'home A', same: 'same', x: 'file x', 'up/seed': 'seed' },
  B: { page: 'home B', same: 'same', 'x/in': 'in x', 'up/seed': 'seed' },
  C: { page: 'home C', other: 'same', 'up/seed': 'seed' },
};

/** Breaks `operation` at each step in turn. `current` is always one of `whole`, and the next push tidies up. */
async function atEveryStep(kind, deployedFirst, operation, whole) {
  const site = releaseSite(undefined, { backups: 1 });
  const folders = Object.fromEntries(Object.keys(VERSIONS).map((name) => [name, tempFolder()]));
  for (const [name, files] of Object.entries(VERSIONS)) writeTree(folders[name], files);
  const job = (name, more) =>
    site.job({ source: { path: folders[name], tracker: 'folder', ...sharing('up/').source } }, more);
  for (const name of deployedFirst) await push(job(name));
  const copies = [site.root, site.context.env.HOME].map((place) => [place, tempFolder()]);
  // Node's own copy keeps neither hard links nor the times of links.
  const copy = (from, to) => execFileSync('cp', ['-a', `${from}/.`, to]);
  for (const [place, saved] of copies) copy(place, saved);
  const watch = () => expect(whole.map((name) => VERSIONS[name] ?? {})).toContainEqual(site.live());

  for (let at = 1; ; at++) {
    for (const [place, saved] of copies) {
      rmSync(place, { recursive: true });
      copy(saved, place);
    }
    const fault = faulty({ at, kind, watch });
    const error = await operation(job, fault).then(
      () => undefined,
      (thrown) => thrown,
    );
    if (error && (error.kind === 'other') !== (kind === 'kill')) throw error;
    if (!fault.happened) return expect(at).toBeGreaterThan(8);
    const why = `${kind} at step ${at}: ${error?.message}`;
    if (kind === 'cut') expect(error, why).toBeUndefined();
    if (kind !== 'kill') expect(site.live(), why).toEqual(VERSIONS[whole[error ? 0 : 1]] ?? {});

    for (const next of kind === 'kill' ? ['ABC'[at % 3], 'ABC'[(at + 1) % 3]] : ['ABC'[at % 3]]) {
      await push(job(next), { yes: true }).catch((thrown) => expect.fail(`${why}, then ${next}: ${thrown.stack}`));
      expect([site.live(), site.isLocked()], `${why}, then ${next}`).toEqual([VERSIONS[next], false]);
      if (kind !== 'kill') continue;
      expect(site.releases().length, why).toBeLessThanOrEqual(2);
      expect(
        readdirSync(site.privatePath()).filter((name) => name.startsWith('release')),
        why,
      ).toEqual([]);
    }
  }
}

const pushB = (job, fault) => push(job('B', fault));
const goBack = (job, fault) => rollback(job('B', fault));

test.each(['kill', 'refuse', 'cut'])('a push that prunes, with a %s at any step', (kind) =>
  atEveryStep(kind, ['C', 'A'], pushB, ['A', 'B']),
);

test('a first push, killed at any step', () => atEveryStep('kill', [], pushB, ['nothing', 'B']));

test.each(['kill', 'refuse', 'cut'])('a rollback, with a %s at any step', (kind) =>
  atEveryStep(kind, ['A', 'B'], goBack, ['B', 'A']),
);
