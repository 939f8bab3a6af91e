import { rmSync, statSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { writeTree } from '../support/repo.ts';
import { faulty } from './faults.ts';
import { testSite } from './site.ts';

// So few paths and texts that moves, swaps of file and folder, and twins of equal size all come up often.
const path = fc.constantFrom('a', 'b', 'a/b', 'a/b/c', 'b/index.html', 'd/a', 'd/e/f', 'd/e');
const file = fc.record({
  text: fc.constantFrom('one', 'two', 'three', ''),
  mode: fc.constantFrom(0o644, 0o644, 0o755),
});
const fault = fc.option(
  fc.record({
    at: fc.integer({ min: 1, max: 45 }),
    kind: fc.constantFrom('kill', 'kill', 'refuse', 'cut'),
    atomic: fc.boolean(),
  }),
  { freq: 2 },
);
const version = fc.array(fc.tuple(path, file), { maxLength: 6 });
const event = fc.oneof(
  { weight: 3, arbitrary: fc.record({ version, excluded: fc.boolean(), fault }) },
  { weight: 1, arbitrary: fc.record({ back: fc.option(fc.nat(5)), fault }) },
);

const OWN = { 'd/visitor': 'not ours' };
const clashes = (a, b) => `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);

test('after any history of pushes, rollbacks and faults, the host is exactly the commit', async () => {
  const property = fc.asyncProperty(fc.array(event, { minLength: 3, maxLength: 8 }), version, async (events, last) => {
    const site = testSite({}, { backups: 20 });
    site.put(OWN);
    const commit = (pairs) => {
      const files = Object.fromEntries(
        pairs.filter(([name], index) => !pairs.slice(0, index).some(([other]) => clashes(name, other))),
      );
      for (const name of ['a', 'b', 'd']) rmSync(`${site.repo.folder}/${name}`, { recursive: true, force: true });
      writeTree(site.repo.folder, files);
      site.repo.commit();
      return files;
    };
    const onHost = () =>
      Object.fromEntries(
        Object.entries(site.tree()).map(([name, text]) => [name, { text, mode: statSync(site.at(name)).mode & 0o777 }]),
      );
    const own = onHost();
    const seenAt = new Map();

    for (const { version: pairs, excluded, back, fault: settings } of events) {
      const broken = settings ? faulty(settings) : undefined;
      const job = site.job(
        { source: { exclude: excluded ? ['/d/'] : [] } },
        broken && { wrapTransport: broken.wrapTransport },
      );
      const ids = [...seenAt.keys()];
      const to = back === null || back === undefined ? undefined : ids[back % ids.length];
      const files = pairs && commit(pairs);
      const result = await (files ? push(job, { yes: true }) : rollback(job, { yes: true, to })).catch((error) => {
        const isExpected = broken?.happened || (!files && /nothing to roll back|no earlier deploy/.test(error.message));
        if (!isExpected) throw error;
      });
      expect(site.tree()).toMatchObject(OWN);
      if (!result || broken?.happened) continue;
      if (files && !excluded) expect(onHost()).toEqual({ ...files, ...own });
      const id = (await history(site.job())).deploys.find(({ current }) => current)?.id;
      if (seenAt.has(id)) expect(onHost()).toEqual(seenAt.get(id));
      else if (id && files) seenAt.set(id, onHost());
    }

    const files = commit(last);
    await push(site.job(), { yes: true });
    expect(onHost()).toEqual({ ...files, ...own });
    expect(await verify(site.job(), { checksum: true })).toMatchObject({ differs: false, unknown: Object.keys(OWN) });
  });
  await fc.assert(property, {
    seed: Number(process.env.SEED ?? 2026),
    numRuns: Number(process.env.RUNS ?? 40),
    endOnFailure: true,
  });
}, 1_800_000);
