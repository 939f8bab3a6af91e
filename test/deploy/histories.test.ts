import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { bytesIn, faulty, withQuota } from './faults.ts';
import { failure, override, testSite } from './site.ts';

// The pauses of a health check and of a rollback are for real hosts.
vi.mock('node:timers/promises', async (original) => ({ ...(await original()), setTimeout: async () => {} }));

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

const RUNS = {
  seed: Number(process.env.SEED ?? 2026),
  numRuns: Number(process.env.RUNS ?? 40),
  endOnFailure: !process.env.SHRINK,
};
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
      for (const name of ['a', 'b', 'd']) fs.rmSync(`${site.repo.folder}/${name}`, { recursive: true, force: true });
      writeTree(site.repo.folder, files);
      site.repo.commit();
      return files;
    };
    const onHost = () =>
      Object.fromEntries(
        Object.entries(site.tree()).map(([name, text]) => [
          name,
          { text, mode: fs.statSync(site.at(name)).mode & 0o777 },
        ]),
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
  await fc.assert(property, RUNS);
}, 1_800_000);

const thing = fc.constantFrom('one', 'two', 'three', 'one', 'two', 'exec one', 'folder', 'link to b', 'link to d');
const layout = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'a/b', 'a/b/c', 'b/b', 'd/b', 'd/b/c', 'd'), thing), {
  maxLength: 5,
});
const action = fc.oneof(
  {
    weight: 6,
    arbitrary: fc.record({ layout, all: fc.boolean(), only: fc.constantFrom('', '', '', 'a', 'd'), fault }),
  },
  { weight: 2, arbitrary: fc.record({ back: fc.constant(true), fault }) },
  { weight: 1, arbitrary: fc.record({ repair: fc.constant(true), fault }) },
  { weight: 1, arbitrary: fc.record({ edit: fc.constantFrom('a', 'b', 'a/b', 'd/b') }) },
);

function lay(folder, pairs) {
  for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name), { recursive: true });
  writeTree(folder, { 'index.html': 'page' });
  for (const [index, [name, what]] of pairs.entries()) {
    if (pairs.slice(0, index).some(([other]) => clashes(name, other))) continue;
    const at = join(folder, name);
    fs.mkdirSync(what === 'folder' ? at : dirname(at), { recursive: true });
    if (what.startsWith('link')) fs.symlinkSync(what.slice(-1), at);
    else if (what !== 'folder')
      fs.writeFileSync(at, what.replace('exec ', ''), { mode: what.startsWith('exec') ? 0o755 : 0o644 });
  }
}

function withoutTimes(inner) {
  const strip = (stats) => stats.map((stat) => (stat?.mtime ? { ...stat, mtime: undefined } : stat));
  return override(inner, {
    stat: (...args) => inner.stat(...args).then(strip),
    upload: (...args) => inner.upload(...args).then(strip),
  });
}

/** What `lay` would be given to make this folder. */
function layoutOf(root, folder = '') {
  const entries = fs
    .readdirSync(join(root, folder), { withFileTypes: true })
    .filter(({ name }) => name !== '.enmuster');
  if (entries.length === 0) return folder ? [[folder, 'folder']] : [];
  return entries.flatMap((entry) => {
    const name = folder ? `${folder}/${entry.name}` : entry.name;
    const at = join(root, name);
    if (entry.isDirectory()) return layoutOf(root, name);
    if (entry.isSymbolicLink()) return [[name, `link to ${fs.readlinkSync(at)}`]];
    return [[name, `${fs.statSync(at).mode & 0o100 ? 'exec ' : ''}${fs.readFileSync(at, 'utf8')}`]];
  });
}

test('so is a folder with links and empty folders, in place or not, and no edit on the host is lost', async () => {
  const settings = fc.record({
    inPlace: fc.boolean(),
    timeless: fc.boolean(),
    state: fc.constantFrom('remote', 'remote', 'local'),
    backups: fc.constantFrom(0, 1, 20, 20),
  });
  const actions = fc.array(action, { minLength: 2, maxLength: 8 });
  const property = fc.asyncProperty(settings, actions, fc.option(layout, { freq: 2 }), async (chosen, steps, last) => {
    const folder = tempFolder();
    const site = testSite(undefined, { ...chosen, baseFolder: folder, source: { symlinks: 'keep' } });
    const onHost = () => layoutOf(site.root);
    const isEdit = ([, what]) => what.includes('edit');
    const edits = [];
    // Once a folder has held the host's own file, or its removal was refused, it may stay.
    let mayLeaveFolders = false;
    const expectExact = ({ changes }) => {
      const found = onHost();
      // An edit stays until a push has reason to touch its path.
      const edited = found.filter(isEdit).map(([name]) => name);
      expect(changes.filter(({ path, action }) => action !== 'chmod' && edited.includes(path))).toEqual([]);
      const isClear = ([name]) => !edited.some((other) => clashes(name, other));
      const wanted = layoutOf(folder).filter(isClear);
      const matters = ([name, what]) =>
        !mayLeaveFolders || what !== 'folder' || wanted.some(([other]) => other === name);
      expect(found.filter(isClear).filter(matters)).toEqual(wanted);
    };
    lay(folder, []);
    let before = null;

    for (const { layout: pairs, all, only, back, edit, fault: trouble } of steps) {
      if (edit) {
        if (onHost().some(([name, what]) => clashes(name, edit) && (name !== edit || /link|folder|edit/.test(what))))
          continue;
        edits.push(`edit number ${edits.length}`);
        mayLeaveFolders = true;
        site.put({ [edit]: edits.at(-1) });
        before = null;
        continue;
      }
      const broken = trouble ? faulty(trouble) : undefined;
      const host = chosen.timeless ? withoutTimes : (transport) => transport;
      const job = site.job({}, { wrapTransport: (inner) => broken?.wrapTransport(host(inner)) ?? host(inner) });
      const options = { yes: true, force: edits.length > 0 };
      const found = onHost();
      const wasSettled = !(await status(site.job())).interrupted;
      if (pairs) lay(folder, pairs);
      const run = () => {
        if (pairs) return push(job, { ...options, all, paths: only ? [only] : [] });
        return back ? rollback(job, options) : verify(job, { repair: true });
      };
      const result = await run().catch((error) => {
        const lacksBackup = back && (chosen.backups < 20 || edits.length > 0) && /no longer/.test(error.message);
        if (!broken?.happened && !lacksBackup && !/Nothing has been|no earlier deploy|Neither the/.test(error.message))
          throw error;
      });
      mayLeaveFolders ||= broken?.happened && trouble.kind === 'refuse';
      const isWhole = result && !broken?.happened;
      if (isWhole && pairs && !only) expectExact(result);
      if (isWhole && back && before && !mayLeaveFolders) expect(onHost()).toEqual(before);
      before = isWhole && pairs && wasSettled && result.outcome === 'deployed' ? found : null;
    }

    if (last) lay(folder, last);
    expectExact(await push(site.job(), { yes: true, force: edits.length > 0 }));
    if (edits.length === 0) expect((await verify(site.job(), { checksum: true })).differs).toBe(false);
    if (chosen.backups < 20) return;
    const texts = [...onHost(), ...layoutOf(site.privatePath('backups'))].map(([, what]) => what.replace('exec ', ''));
    expect(edits.filter((text) => !texts.includes(text))).toEqual([]);
  });
  await fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns * 3 });
}, 1_800_000);

const mishap = fc.constantFrom(
  ...['push', 'push', 'push', 'rollback', 'rollback', 'unhealthy', 'empty', 'repair', 'full', 'no backups', 'no stage'],
);

test('whatever went before, the last deploy can be undone, and following each hint ends with an exact site', async () => {
  // The page is judged by whichever version is live when it is fetched.
  let judged = null;
  const server = createServer((_, reply) => reply.writeHead(judged.tree().sick ? 500 : 200).end());
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  const healthCheck = { url: `http://127.0.0.1:${server.address().port}/` };
  const settings = fc.record({ backups: fc.constantFrom(1, 1, 2, 5), inPlace: fc.boolean() });
  const mishaps = fc.array(mishap, { minLength: 4, maxLength: 12 });

  const property = fc.asyncProperty(settings, mishaps, async (chosen, steps) => {
    const folder = tempFolder();
    const site = testSite(undefined, { ...chosen, baseFolder: folder });
    judged = site;
    /** The versions that rollbacks in a row lead through, and how many of those the backups must reach. */
    const line = [];
    let [made, reach] = [0, 0];
    const write = (more = {}) => {
      const files = {
        page: `version ${++made}`.repeat(made + 5000),
        [`only${made % 3}`]: 'moves',
        logo: 'same',
        ...more,
      };
      for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name));
      writeTree(folder, files);
      return files;
    };
    const wentLive = (files, backups = chosen.backups) => {
      reach = Math.min(reach + (line.length > 0 ? 1 : 0), backups);
      line.push(files);
    };
    const actions = {
      async push() {
        const files = write();
        await push(site.job());
        wentLive(files);
      },
      async rollback() {
        if (line.length < 2) return;
        const error = await rollback(site.job()).then(
          () => undefined,
          (thrown) => thrown,
        );
        if (error) return void expect([reach, error.details.hint]).toEqual([0, expect.stringContaining('--rev')]);
        line.pop();
        reach = Math.max(0, reach - 1);
      },
      async unhealthy() {
        write({ sick: 'yes' });
        expect((await failure(push(site.job({ steps: { healthCheck } })))).details.hint).toContain('was rolled back');
        reach = Math.min(reach, chosen.backups - 1);
      },
      async empty() {
        for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name));
        writeTree(folder, line.at(-1));
        // Moving the state is a deploy that changes no file.
        for (const state of ['local', 'remote']) expect((await push(site.job({ state }))).outcome).toBe('recorded');
      },
      async repair() {
        for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name));
        writeTree(folder, line.at(-1));
        site.put({ logo: 'defaced' });
        await verify(site.job(), { repair: true });
      },
      async full() {
        const files = write();
        const quota = withQuota(site.root, bytesIn(site.root) + 35_000);
        const error = await push(site.job({}, quota)).then(
          () => undefined,
          (thrown) => thrown,
        );
        if (!error) return wentLive(files);
        expect([error.details.hint, site.tree()]).toEqual([expect.stringContaining('Free some space'), line.at(-1)]);
        if (chosen.inPlace) reach = Math.min(reach, chosen.backups - 1);
        await push(site.job());
        wentLive(files);
      },
      'no backups': () => {
        fs.rmSync(site.privatePath('backups'), { recursive: true, force: true });
        reach = 0;
      },
      'no stage': () => fs.rmSync(site.privatePath('stage'), { recursive: true, force: true }),
    };
    for (const step of ['push', ...steps, 'push', 'rollback']) {
      await actions[step]();
      expect(site.tree(), step).toEqual(line.at(-1));
    }
    expect(await verify(site.job(), { checksum: true })).toMatchObject({ differs: false, unknown: [] });
  });
  await fc.assert(property, RUNS);
}, 1_800_000);
