import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { verify } from '../../src/deploy/verify.ts';
import { applyInPhases } from '../../src/transport/phases.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { faulty } from './faults.ts';
import { foldersIn, override, testSite } from './site.ts';

/** A host like Windows: it finds a name in any case, and keeps the case that it was made with. */
function folding(root, { renamesCase = true } = {}) {
  const found = (path) =>
    path.split('/').reduce((above, name) => {
      const folder = join(root, above);
      const names = existsSync(`${folder}/.`) ? readdirSync(folder) : [];
      return join(above, names.find((each) => each.toLowerCase() === name.toLowerCase()) ?? name);
    }, '');
  const at = (path) => path && found(path);
  const withPaths = (item) =>
    Object.fromEntries(
      Object.entries(item).map(([key, value]) => [key, /^(path|from|to)$/.test(key) ? at(value) : value]),
    );
  return (inner) => {
    async function perform(step) {
      const real = withPaths(step);
      if (step.op === 'rename' && real.from === real.to) {
        if (!renamesCase) return [{ step, error: new EnmusterError('upload', 'It exists.') }];
        real.to = join(real.to, '..', step.to.split('/').at(-1));
      }
      return (await inner.apply([[real]])).map(({ error }) => ({ step, error }));
    }
    return override(inner, {
      stat: (paths) => inner.stat(paths.map(at)),
      list: (paths) => inner.list(paths.map(at)),
      download: (files) => inner.download(files.map(withPaths)),
      upload: (files) => inner.upload(files.map(withPaths)),
      apply: (phases) => applyInPhases(phases, async (steps) => (await Promise.all(steps.map(perform))).flat()),
    });
  };
}

const OLD = { 'index.html': 'home', 'Img/a': 'same', 'Img/gone': 'gone', 'Img/Icons/b': 'old', 'Img/more/c': 'c' };
const NEW = { 'index.html': 'home', 'img/a': 'same', 'img/icons/b': 'newer', 'img/more/c': 'c' };

async function deployed(host, settings = {}) {
  const site = testSite(undefined, settings);
  const fold = host === 'exact' ? (inner) => inner : folding(site.root, host);
  const job = (files, wrap = (inner) => inner) => {
    const path = tempFolder();
    writeTree(path, files);
    return site.job({ source: { path, tracker: 'folder' } }, { wrapTransport: (inner) => wrap(fold(inner)) });
  };
  await push(job(OLD));
  return { site, job };
}

describe('a folder whose name changes only in case', () => {
  test.each([{}, { inPlace: true }])('gets it, and a rollback takes it back (%j)', async (settings) => {
    const { site, job } = await deployed({ renamesCase: false }, settings);
    await push(job(NEW));
    expect([site.tree(), foldersIn(site.root)]).toEqual([NEW, ['img', 'img/icons', 'img/more']]);
    await rollback(job(NEW));
    expect(site.tree()).toEqual(OLD);
  });

  test.each([
    ['is renamed with it', {}, { ...NEW, 'img/upload': 'theirs' }, 'img/upload'],
    ['stays for it, on a host that tells case apart', 'exact', { ...NEW, 'Img/upload': 'theirs' }, 'Img/upload'],
    [
      'keeps its name where the host refuses',
      { renamesCase: false },
      { 'index.html': 'home', 'Img/a': 'same', 'Img/icons/b': 'newer', 'Img/more/c': 'c', 'Img/upload': 'theirs' },
      'Img/upload',
    ],
  ])("and that holds a file of the host's %s", async (_, host, tree, unknown) => {
    const { site, job } = await deployed(host);
    site.put({ 'Img/upload': 'theirs' });
    await push(job(NEW));
    expect(site.tree()).toEqual(tree);
    expect(await verify(job(NEW))).toMatchObject({ differs: false, unknown: [unknown] });
  });

  test('keeps its name while the source has both spellings', async () => {
    const { site, job } = await deployed({});
    await push(job({ ...OLD, 'img/new': 'new' }));
    expect(site.tree()).toEqual({ ...OLD, 'Img/new': 'new' });
  });

  test('gets it with the next push, wherever the first was killed', async () => {
    let kills = 0;
    for (; ; kills++) {
      const { site, job } = await deployed({ renamesCase: false });
      const fault = faulty({ at: kills + 1, kind: 'kill' });
      await push(job(NEW, fault.wrapTransport)).catch(() => {});
      if (!fault.happened) break;
      await push(job(NEW));
      expect(site.tree(), `killed at step ${kills + 1}`).toEqual(NEW);
    }
    expect(kills).toBeGreaterThan(20);
  });
});
