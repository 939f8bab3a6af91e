import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { collect, contentOf } from '../../src/base/content.ts';
import { EnmusterError } from '../../src/base/errors.ts';
import { catchup } from '../../src/deploy/catchup.ts';
import { pushGroup } from '../../src/deploy/group.ts';
import { push } from '../../src/deploy/push.ts';
import { rollback } from '../../src/deploy/rollback.ts';
import { history, status } from '../../src/deploy/status.ts';
import { verify } from '../../src/deploy/verify.ts';
import { tempFolder } from '../support/context.ts';
import { readTree } from '../support/repo.ts';
import { answering, failure, foldersIn, override, testSite } from './site.ts';

const SITE = { 'index.html': 'home', 'css/site.css': 'style', 'img/logo.png': 'logo' };
const many = (count, text = 'file') =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`f/${n}`, `${text} ${n}`]));
const modeOf = (path) => fs.statSync(path).mode & 0o777;

async function deployed(files = SITE, settings = {}) {
  const site = testSite(files, settings);
  await push(site.job());
  site.sent.length = 0;
  return site;
}

/** Refuses the upload of any file with this text. */
const refusing = (text, details = {}) => ({
  wrapTransport: (transport) =>
    override(transport, {
      async upload(files) {
        const outcomes = await transport.upload(files);
        return files.map(({ path, content }, index) => {
          if (content.size !== text.length) return outcomes[index];
          transport.apply([[{ op: 'remove', path }]]);
          return new EnmusterError('upload', `Could not write ${path}.`, { path, reply: '553 No', ...details });
        });
      },
    }),
});

describe('what goes', () => {
  test('everything at first, then only changes; a moved file is renamed, and emptied folders go', async () => {
    const site = testSite(SITE);
    expect(await push(site.job())).toMatchObject({ outcome: 'deployed', firstDeploy: true, files: 3, bytes: 13 });
    site.sent.length = 0;
    const commit = site.repo.commit({
      'index.html': 'new home',
      'css/site.css': null,
      img: null,
      'art/logo.png': 'logo',
    });
    const result = await push(site.job());
    expect(result).toMatchObject({ commit, counts: { added: 0, updated: 1, deleted: 1, moved: 1 } });
    expect([site.sent, site.tree(), foldersIn(site.root)]).toEqual([
      [8],
      { 'index.html': 'new home', 'art/logo.png': 'logo' },
      ['art'],
    ]);
    expect(site.backups()).toEqual(['home', 'style']);
  });

  test('with nothing to do it takes no lock; a new commit with the same files is only recorded', async () => {
    const site = await deployed();
    const writes = {
      wrapTransport: (transport) => override(transport, { apply: expect.unreachable, upload: expect.unreachable }),
    };
    expect((await push(site.job({}, writes))).outcome).toBe('unchanged');
    const commit = site.repo.commit();
    expect(await push(site.job())).toMatchObject({ outcome: 'recorded', changes: [] });
    expect(await status(site.job())).toMatchObject({ deployedCommit: commit, upToDate: true });
  });

  test('a shallow clone sends only the changes, deletions too', async () => {
    const site = await deployed();
    site.repo.commit({ 'index.html': 'second' });
    site.repo.commit({ img: null });
    const clone = join(tempFolder(), 'clone');
    site.repo.git('clone', '-q', '--depth', '1', `file://${site.repo.folder}`, clone);
    await push(site.job({ baseFolder: clone }));
    expect([site.sent, site.tree()]).toEqual([[6], { 'index.html': 'second', 'css/site.css': 'style' }]);
  });

  test('after the live commit is amended and pruned, only the changes go, with a warning', async () => {
    const site = await deployed();
    fs.writeFileSync(join(site.repo.folder, 'index.html'), 'amended');
    site.repo.git('commit', '-qa', '--amend', '-m', 'Amended');
    site.repo.git('reflog', 'expire', '--expire=now', '--all');
    site.repo.git('gc', '-q', '--prune=now');
    await push(site.job());
    expect([site.sent, site.context.warnings]).toEqual([
      [7],
      [expect.stringMatching(/live commit \w{7} is unknown here/)],
    ]);
  });

  test('uncommitted edits stay home, and one line says so', async () => {
    const site = testSite(SITE);
    fs.writeFileSync(join(site.repo.folder, 'index.html'), 'draft');
    await push(site.job());
    expect([site.tree(), site.notes()]).toEqual([SITE, ['Uncommitted edits to 1 file are not deployed.']]);
  });

  test('an excluded path is left alone at both ends, and goes up when the rule is dropped', async () => {
    const site = testSite(SITE);
    await push(site.job({ source: { exclude: ['img/'] } }));
    expect(site.tree()['img/logo.png']).toBeUndefined();
    await push(site.job());
    await push(site.job({ source: { exclude: ['css/'] } }));
    expect(site.tree()).toEqual(SITE);
  });

  test('a file becomes a folder, and back', async () => {
    const site = await deployed({ x: 'page' });
    for (const files of [{ 'x/index.html': 'page' }, { x: 'other' }, { 'x/a/b': 'third' }]) {
      site.repo.commit({ x: null });
      site.repo.commit(files);
      await push(site.job());
      expect(site.tree()).toEqual(files);
    }
  });

  test('a file that is due for deletion may be gone already, and one due to move is then sent', async () => {
    const site = await deployed();
    site.put({ css: null, img: null });
    site.repo.commit({ css: null, img: null, 'logo.png': 'logo' });
    await push(site.job());
    expect(site.tree()).toEqual({ 'index.html': 'home', 'logo.png': 'logo' });
  });

  test("visitors' uploads and their folder outlive the last deployed file in it", async () => {
    const site = await deployed();
    site.put({ 'img/visitor.jpg': 'theirs' });
    site.repo.commit({ img: null });
    await push(site.job());
    expect(site.tree()['img/visitor.jpg']).toBe('theirs');
  });

  test.each([false, true])(
    'an included folder that was emptied is an error, not a deletion (--all: %s)',
    async (all) => {
      const site = await deployed(
        { ...SITE, '.gitignore': 'dist', 'dist/app.js': 'built' },
        { source: { include: ['dist/'] } },
      );
      fs.rmSync(join(site.repo.folder, 'dist/app.js'));
      expect((await failure(push(site.job(), { all, yes: true }))).message).toContain('dist');
      expect(site.tree()['dist/app.js']).toBe('built');
    },
  );

  test('--all sends everything again, and init only works once', async () => {
    const site = await deployed();
    await push(site.job(), { all: true });
    expect([site.sent.length, site.tree()]).toEqual([3, SITE]);
    expect(await failure(push(site.job(), { firstOnly: true }))).toMatchObject({ exitCode: 2 });
  });

  test('chosen paths go alone, and the state stays truthful about the rest', async () => {
    const site = await deployed();
    const first = site.repo.git('rev-parse', 'HEAD');
    site.repo.commit({ 'index.html': 'new home', 'css/site.css': 'new style', img: null });
    await push(site.job(), { paths: ['css'] });
    expect(site.tree()).toEqual({ ...SITE, 'css/site.css': 'new style' });
    expect(await status(site.job())).toMatchObject({ deployedCommit: first, counts: { updated: 1, deleted: 1 } });
    expect((await failure(push(site.job(), { paths: ['typo'] }))).details.paths).toEqual(['typo']);
    await push(site.job({}, answering(site.context, ['img/logo.png'])), { interactive: true });
    expect(site.tree()).toEqual({ 'index.html': 'home', 'css/site.css': 'new style' });
  });

  test('the switch goes folders, new files, assets, entry pages, deletions, and starts after the last upload', async () => {
    const site = await deployed();
    site.repo.commit({ 'index.html': 'new home', 'css/site.css': 'new style', 'js/app.js': 'code', img: null });
    const order = [];
    const wrapTransport = (transport) =>
      override(transport, {
        upload: (files) => transport.upload(files).finally(() => order.splice(0)),
        apply(phases) {
          order.push(
            ...phases
              .flat()
              .flatMap(({ path, from, to }) => [path, from, to].filter((each) => each && !each.startsWith('.'))),
          );
          return transport.apply(phases);
        },
      });
    await push(site.job({}, { wrapTransport }));
    expect(order).toEqual(['js', 'js/app.js', 'css/site.css', 'index.html', 'img/logo.png', 'img']);
  });
});

describe('on a host that folds case', () => {
  // Names are folded on the way in, which is all that such a host does that matters here.
  const fold = (path) => (path.startsWith('.enmuster') ? path.replace('/STORE', '/store') : path.toLowerCase());
  const foldStep = (step) =>
    Object.fromEntries(
      Object.entries(step).map(([key, value]) => [key, /^(path|from|to)$/.test(key) ? fold(value) : value]),
    );
  const folding = {
    wrapTransport: (transport) =>
      override(transport, {
        stat: (paths) => transport.stat(paths.map(fold)),
        download: (files) => transport.download(files.map(foldStep)),
        apply: (phases) => transport.apply(phases.map((steps) => steps.map(foldStep))),
      }),
  };

  test.each(['same text', 'other text'])('a file renamed to another case is still there (%s)', async (text) => {
    const site = await deployed({ 'a.txt': 'same text', other: 'x' });
    site.repo.commit({ 'a.txt': null, 'A.txt': text });
    await push(site.job({}, folding));
    expect(site.tree()).toEqual({ 'a.txt': text, other: 'x' });
  });

  test('two names that it would take for one are refused', async () => {
    const site = testSite({ 'a.txt': 'one', 'A.txt': 'two' });
    expect((await failure(push(site.job({}, folding)))).details.paths.sort()).toEqual(['A.txt', 'a.txt']);
    await push(site.job());
    expect(site.tree()).toEqual({ 'a.txt': 'one', 'A.txt': 'two' });
  });
});

describe('questions', () => {
  test('a first push backs up what it replaces, asks on a terminal, and deletes nothing', async () => {
    const site = testSite(SITE);
    site.put({ 'index.html': 'their home', css: 'a file in the way', 'other.txt': 'theirs' });
    const declining = answering(site.context, false);
    expect((await failure(push(site.job({}, declining)))).exitCode).toBe(12);
    expect([declining.questions, fs.existsSync(site.at('.enmuster'))]).toEqual([
      [expect.stringContaining('replaces 2 files')],
      false,
    ]);
    await push(site.job());
    expect([site.tree(), site.backups()]).toEqual([
      { ...SITE, 'other.txt': 'theirs' },
      ['a file in the way', 'their home'],
    ]);
    await rollback(site.job(), { yes: true });
    expect(site.tree()).toEqual({ 'index.html': 'their home', css: 'a file in the way', 'other.txt': 'theirs' });
  });

  test.each([
    [3, 3, 12],
    [40, 21, 12],
    [42, 21, 0],
    [30, 20, 0],
  ])('of %i files, deleting %i exits %i', async (total, deleted, exitCode) => {
    const site = await deployed(many(total));
    site.repo.commit(Object.fromEntries(Object.keys(many(deleted)).map((path) => [path, null])));
    expect(
      await push(site.job()).then(
        () => 0,
        (error) => error.exitCode,
      ),
    ).toBe(exitCode);
    expect(Object.keys(site.tree())).toHaveLength(exitCode ? total : total - deleted);
    await push(site.job(), { yes: true });
    expect(Object.keys(site.tree())).toHaveLength(total - deleted);
  });

  test('a live target needs --live or a person, and --yes is not enough', async () => {
    const site = testSite(SITE, { live: true });
    expect([(await failure(push(site.job(), { yes: true }))).exitCode, site.tree()]).toEqual([12, {}]);
    await push(site.job({}, answering(site.context, true)));
    site.repo.commit({ a: 'a' });
    await push(site.job(), { live: true });
    expect(site.tree()).toEqual({ ...SITE, a: 'a' });
  });
});

describe('edits on the host', () => {
  test('stop a push that would replace, delete or cover them; --force keeps them in the backup', async () => {
    const site = await deployed();
    site.put({
      'index.html': 'hot fix',
      'img/logo.png': 'new logo',
      'new.txt': 'theirs',
      'dir/theirs': 'kept',
      blocker: 'file',
    });
    site.repo.commit({
      'index.html': 'ours',
      img: null,
      'new.txt': 'ours',
      dir: 'ours',
      'blocker/in': 'ours',
      fine: 'ours',
    });
    const before = readTree(site.root, []);
    const error = await failure(push(site.job(), { yes: true }));
    expect([error.exitCode, error.details.paths.toSorted()]).toEqual([
      11,
      ['blocker', 'dir', 'img/logo.png', 'index.html', 'new.txt'],
    ]);
    expect(error.details.hint).toMatch(/pull.*--force/);
    expect(readTree(site.root, [])).toEqual(before);
    await push(site.job(), { force: true });
    expect(site.backups()).toEqual(['file', 'hot fix', 'kept', 'new logo', 'theirs']);
    await rollback(site.job());
    expect(site.tree()).toEqual(
      Object.fromEntries(Object.entries(before).filter(([path]) => !path.startsWith('.enmuster'))),
    );
  });

  test('a touched file is no alarm, nor a fix that was committed too; an edit of the same size is', async () => {
    const site = await deployed();
    site.put({ 'css/site.css': 'fixed', 'img/logo.png': 'LOGO' });
    for (const path of Object.keys(SITE)) fs.utimesSync(site.at(path), 1e9, 1e9);
    site.repo.commit({ 'index.html': 'new', 'css/site.css': 'fixed', 'img/logo.png': 'new' });
    expect((await failure(push(site.job()))).details.paths).toEqual(['img/logo.png']);
  });

  test('--checksum finds an edit that kept size and time', async () => {
    const site = await deployed();
    const { mtime } = fs.statSync(site.at('index.html'));
    site.put({ 'index.html': 'HOME' });
    fs.utimesSync(site.at('index.html'), mtime, mtime);
    site.repo.commit({ 'index.html': 'new' });
    expect((await failure(push(site.job(), { checksum: true }))).exitCode).toBe(11);
  });

  test('an edit made while the files are going up is noticed', async () => {
    const site = await deployed();
    site.repo.commit({ 'index.html': 'new' });
    const beforeSwitch = async () => site.put({ 'index.html': 'just now' });
    expect([(await failure(push(site.job(), { beforeSwitch }))).exitCode, site.tree()['index.html']]).toEqual([
      11,
      'just now',
    ]);
  });
});

describe('failed uploads', () => {
  const CHANGES = { 'index.html': 'a', 'css/site.css': 'refused', 'new.txt': 'ccc', img: null };

  test('leave the live site unchanged, and the next push sends only what is missing', async () => {
    const site = await deployed();
    site.repo.commit(CHANGES);
    const error = await failure(push(site.job({}, refusing('refused'))));
    expect(error).toMatchObject({
      exitCode: 4,
      message: 'Could not write css/site.css.',
      details: { reply: '553 No', target: 'test' },
    });
    expect([site.tree(), site.isLocked()]).toEqual([SITE, false]);
    site.sent.length = 0;
    await push(site.job());
    expect([site.sent, site.tree()]).toEqual([[7], { 'index.html': 'a', 'css/site.css': 'refused', 'new.txt': 'ccc' }]);
  });

  test('--keep-going deploys the rest, deletes nothing, and records only that', async () => {
    const site = await deployed();
    site.repo.commit(CHANGES);
    const result = await push(site.job({}, refusing('refused')), { keepGoing: true });
    expect(result).toMatchObject({ failed: [{ path: 'css/site.css' }], counts: { added: 1, updated: 1, deleted: 0 } });
    expect(site.tree()).toEqual({ ...SITE, 'index.html': 'a', 'new.txt': 'ccc' });
    expect((await status(site.job())).changes.map(({ path }) => path)).toEqual(['css/site.css', 'img/logo.png']);
  });

  test('a large file goes on from where an interrupted push left it', async () => {
    const site = await deployed();
    const big = 'x'.repeat(3_000_000);
    site.repo.commit({ big });
    const abort = new AbortController();
    const emit = ({ bytes, type }) => type === 'progress' && bytes > 1_500_000 && abort.abort();
    const source = { tracker: 'folder' };
    const error = await failure(
      push(site.job({ source }, { context: { ...site.context, signal: abort.signal }, emit })),
    );
    expect([error.exitCode, site.isLocked(), site.tree()]).toEqual([130, false, SITE]);
    const staged = fs.statSync(site.privatePath('stage', fs.readdirSync(site.privatePath('stage'))[0])).size;
    site.sent.length = 0;
    await push(site.job({ source }));
    expect([staged > 0, site.sent, site.tree().big === big]).toEqual([true, [big.length - staged], true]);
  });

  test('in a group, none switches unless all can stage', async () => {
    const sites = await Promise.all([deployed(), deployed(), deployed()]);
    for (const site of sites) site.repo.commit({ 'index.html': 'refused' });
    const outcomes = await pushGroup(
      sites.map((site, index) => site.job({ name: `web${index}` }, index === 1 ? refusing('refused') : {})),
    );
    expect(outcomes.map(({ exitCode }) => exitCode)).toEqual([4, 4, 4]);
    expect([outcomes[0].message, sites.map((site) => site.tree())]).toEqual([
      expect.stringContaining('web1'),
      [SITE, SITE, SITE],
    ]);
    await pushGroup(sites.map((site) => site.job()));
    expect(sites.map((site) => site.tree()['index.html'])).toEqual(['refused', 'refused', 'refused']);
  });
});

describe('settings', () => {
  test('keep: uploaded if missing, never overwritten or deleted', async () => {
    const site = await deployed(
      { ...SITE, 'config.php': 'sample', 'data.db': 'seed' },
      { keep: ['config.php', '*.db'] },
    );
    site.put({ 'config.php': 'real' });
    site.repo.commit({ 'config.php': 'newer sample', 'data.db': null });
    await push(site.job(), { all: true });
    expect(site.tree()).toMatchObject({ 'config.php': 'real', 'data.db': 'seed' });
    expect((await verify(site.job())).differs).toBe(false);
    site.put({ 'config.php': null });
    await push(site.job());
    expect(site.tree()['config.php']).toBe('newer sample');
  });

  test('delete: false never deletes, and so never moves', async () => {
    const site = await deployed(SITE, { delete: false });
    site.repo.commit({ img: null, 'logo.png': 'logo' });
    await push(site.job());
    expect([site.tree(), (await status(site.job())).upToDate]).toEqual([{ ...SITE, 'logo.png': 'logo' }, true]);
  });

  test('inPlace stages nothing, and still backs up', async () => {
    const site = await deployed(SITE, { inPlace: true });
    site.repo.commit({ 'index.html': 'new home', 'a/b': 'new', img: null });
    const paths = [];
    const upload = (transport) => (files) => paths.push(...files.map(({ path }) => path)) && transport.upload(files);
    await push(site.job({}, { wrapTransport: (transport) => override(transport, { upload: upload(transport) }) }));
    expect(paths.filter((path) => !/head|journal/.test(path))).toEqual(['a/b', 'index.html']);
    await rollback(site.job());
    expect(site.tree()).toEqual(SITE);
  });

  test.each(['relative', 'absolute'])('a %s stateDir outside the root leaves nothing of ours in it', async (form) => {
    const root = join(tempFolder(), 'www');
    const stateDir = form === 'relative' ? '../private/state' : join(dirname(root), 'private/state');
    const site = testSite(SITE, { stateDir }, { root, target: { connection: { scheme: 'file', path: root } } });
    await push(site.job());
    site.repo.commit({ 'index.html': 'new' });
    await push(site.job());
    await rollback(site.job());
    expect([readTree(root, []), fs.readdirSync(join(dirname(root), 'private/state'))]).toEqual([SITE, ['store']]);
  });

  test('state moves to this machine and back; elsewhere, local state is never taken for a first deploy', async () => {
    const site = await deployed(many(300));
    await push(site.job({ state: 'local' }));
    expect(fs.readdirSync(site.privatePath()).sort()).toEqual(['backups', 'head', 'stage']);
    const elsewhere = { context: { ...site.context, env: { ...site.context.env, HOME: tempFolder() } } };
    expect(await failure(push(site.job({ state: 'local' }, elsewhere)))).toMatchObject({
      exitCode: 5,
      message: expect.stringContaining('another machine'),
    });
    await push(site.job());
    expect([site.sent, (await push(site.job({}, elsewhere))).outcome]).toEqual([[], 'unchanged']);
  });

  test('the executable bit arrives, alone if need be, and a private file stays private', async () => {
    const site = await deployed({ run: { text: 'tool', mode: 0o755 }, secret: 'one', later: 'x' });
    expect(modeOf(site.at('run'))).toBe(0o755);
    fs.chmodSync(site.at('secret'), 0o600);
    site.repo.commit({ run: { text: 'tool', mode: 0o644 }, secret: 'two!', later: { text: 'x', mode: 0o755 } });
    await push(site.job());
    expect([site.sent, ...['run', 'secret', 'later'].map((path) => modeOf(site.at(path)))]).toEqual([
      [4],
      0o644,
      0o600,
      0o755,
    ]);
  });

  test('a plain folder keeps all modes, times, links and empty folders when asked', async () => {
    const settings = { times: true, source: { tracker: 'folder', permissions: 'all', symlinks: 'keep' } };
    const site = testSite({ a: { text: 'a', mode: 0o640 } }, settings);
    const local = (path) => join(site.repo.folder, path);
    fs.utimesSync(local('a'), 1.5e9, 1.5e9);
    fs.symlinkSync('a', local('link'));
    fs.mkdirSync(local('empty/inner'), { recursive: true });
    await push(site.job());
    expect([modeOf(site.at('a')), fs.statSync(site.at('a')).mtimeMs, fs.readlinkSync(site.at('link'))]).toEqual([
      0o640,
      1.5e12,
      'a',
    ]);
    expect([foldersIn(site.root), (await verify(site.job(), { checksum: true })).differs]).toEqual([
      ['empty', 'empty/inner'],
      false,
    ]);
    fs.rmSync(local('empty'), { recursive: true });
    fs.rmSync(local('link'));
    fs.mkdirSync(local('link'));
    await push(site.job());
    expect(foldersIn(site.root)).toEqual(['link']);
    await rollback(site.job());
    expect([foldersIn(site.root), fs.readlinkSync(site.at('link'))]).toEqual([['empty', 'empty/inner'], 'a']);
  });

  test('revisionFile counts pushes that change something, and never goes back', async () => {
    const text = (number) => `<?php /* v2 ~revision~ */ return ${number}; // 7`;
    const site = await deployed({ ...SITE, 'rev.php': text(10) }, { revisionFile: 'rev.php' });
    expect([site.tree()['rev.php'], (await push(site.job())).outcome]).toEqual([text(11), 'unchanged']);
    site.repo.commit({ a: 'a' });
    await push(site.job());
    await rollback(site.job());
    await push(site.job());
    expect([site.tree()['rev.php'], site.repo.git('status', '--porcelain')]).toEqual([text(13), '']);
    site.repo.commit({ 'rev.php': text(100) });
    await push(site.job());
    site.put({ 'rev.php': null });
    await verify(site.job(), { repair: true });
    expect(site.tree()['rev.php']).toBe(text(101));
  });
});

describe('catchup', () => {
  test('adopts a site that is there, and later pushes send only changes', async () => {
    const site = testSite(SITE);
    site.put(SITE);
    await catchup(site.job());
    site.repo.commit({ 'index.html': 'new' });
    await push(site.job());
    expect([site.sent, (await history(site.job())).deploys.map(({ kind }) => kind)]).toEqual([
      [3],
      ['push', 'catchup'],
    ]);
  });

  test('--verify records only what matches, and the next push sends the rest', async () => {
    const site = testSite(SITE);
    site.put({ 'index.html': 'home', 'css/site.css': 'STYLE' });
    expect((await catchup(site.job(), { verify: true })).files).toBe(1);
    await push(site.job());
    expect([site.sent.sort(), site.tree(), site.backups()]).toEqual([[4, 5], SITE, ['STYLE']]);
  });
});

describe('a large file that arrives short', () => {
  const big = `${'x'.repeat(200_000)}\r\n${'y'.repeat(1000)}`;
  const losing = (change) => {
    let times = 1;
    const spoil = async (file) => ({ ...file, content: contentOf(change(String(await collect(file.content.open())))) });
    const upload = (transport) => async (files) =>
      transport.upload(
        await Promise.all(files.map((file) => (file.content.size === big.length && times-- > 0 ? spoil(file) : file))),
      );
    return { wrapTransport: (transport) => override(transport, { upload: upload(transport) }) };
  };

  test('is continued if only its tail was lost', async () => {
    const site = testSite({ big });
    await push(
      site.job(
        {},
        losing((text) => text.slice(0, -10)),
      ),
    );
    expect([site.sent, site.tree().big === big]).toEqual([[big.length - 10, 10], true]);
  });

  test('never goes live if bytes were lost from its middle', async () => {
    const site = testSite({ big });
    const error = await failure(
      push(
        site.job(
          {},
          losing((text) => text.replace('\r', '')),
        ),
      ),
    );
    expect([error.message, site.tree()]).toEqual([expect.stringContaining('other bytes'), {}]);
    await push(site.job());
    expect(site.tree().big === big).toBe(true);
  });
});
