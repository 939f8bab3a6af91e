import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { clean } from '../../src/deploy/clean.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { verify } from '../../src/deploy/verify.ts';
import { faulty } from '../deploy/faults.ts';
import { testSite } from '../deploy/site.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { releasesIn, sharing } from './site.ts';

// The pauses of a rollback are for real hosts.
vi.mock('node:timers/promises', async (original) => ({ ...(await original()), setTimeout: async () => {} }));

const RUNS = {
  seed: Number(process.env.SEED ?? 2026),
  numRuns: Number(process.env.RUNS ?? 25),
  endOnFailure: !process.env.SHRINK,
};
const clashes = (a, b) => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
const version = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'a/b', 'b/c/d'), fc.constantFrom('one', 'two', '')), {
  maxLength: 3,
});
const event = fc.record({
  does: fc.constantFrom('push', 'push', 'push', 'rollback', 'rollback', 'repair', 'clean'),
  version,
  fault: fc.option(
    fc.record({ at: fc.integer({ min: 1, max: 60 }), kind: fc.constantFrom('kill', 'kill', 'refuse', 'cut') }),
    { freq: 2 },
  ),
});
const settings = fc.record({
  backups: fc.constantFrom(0, 1, 1, 3),
  state: fc.constantFrom('remote', 'remote', 'local'),
  steps: fc.constantFrom({}, {}, { maintenanceFile: '.down' }, { remoteBefore: ['true'] }),
});

test('through any history, visitors get a whole version with all their files, and the last push can be undone', async () => {
  const property = fc.asyncProperty(
    settings,
    fc.array(event, { minLength: 3, maxLength: 8 }),
    async (chosen, events) => {
      const folder = tempFolder();
      const site = testSite(undefined, {
        ...chosen,
        ...sharing('up/'),
        layout: 'releases',
        keep: ['data/'],
        baseFolder: folder,
      });
      const { live, releases } = releasesIn(site.root);
      const [versions, own] = [[], {}];
      const write = (pairs) => {
        const fitting = pairs.filter(([name], index) => !pairs.slice(0, index).some(([other]) => clashes(name, other)));
        versions.push({ ...Object.fromEntries(fitting), page: `version ${versions.length}`, logo: 'same' });
        for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name), { recursive: true });
        writeTree(folder, versions.at(-1));
      };
      const shown = () => {
        const { '.down': _flag, junk: _junk, ...files } = live();
        return files;
      };
      const options = { yes: true };
      write([]);
      await push(site.job());

      for (const [index, { does, version: pairs, fault }] of events.entries()) {
        for (const path of [`up/${index}`, `data/${index}`]) {
          own[path] = 'from a visitor';
          site.put({ [`current/${path}`]: own[path] });
        }
        const broken = fault ? faulty(fault) : undefined;
        const job = site.job({}, broken && { wrapTransport: broken.wrapTransport });
        const actions = {
          push() {
            write(pairs);
            return push(job, options);
          },
          // Without --yes, it refuses to take the whole site away.
          rollback: () => rollback(job),
          repair() {
            site.put({ 'current/logo': null });
            return verify(job, { repair: true }).finally(() => verify(site.job(), { repair: true }));
          },
          clean() {
            site.put({ 'current/junk': 'x' });
            return clean(job, options);
          },
        };
        await actions[does]().catch((error) => {
          const isRefused = does === 'rollback' && (error.exitCode === 12 || error.details?.hint?.includes('--rev'));
          if (!broken?.happened && !isRefused) throw error;
        });
        expect(shown(), does).toEqual({ ...versions[Number(shown().page.split(' ')[1])], ...own });
      }

      for (const pairs of [[], [['a', 'last']]]) {
        write(pairs);
        await push(site.job(), options);
        expect(live()).toEqual({ ...versions.at(-1), ...own });
      }
      expect(releases().length).toBeLessThanOrEqual(chosen.backups + 1);
      if (chosen.backups === 0) return;
      await rollback(site.job());
      expect(live()).toEqual({ ...versions.at(-2), ...own });
      expect(await verify(site.job(), { checksum: true })).toMatchObject({ differs: false, unknown: [] });
    },
  );
  await fc.assert(property, RUNS);
}, 1_800_000);
