import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { blobId, collect, contentOf } from '../../src/base/content.ts';
import { EnmusterError } from '../../src/base/errors.ts';
import { sumsOf } from '../../src/deploy/deltas/sums.ts';
import { patchOf } from '../../src/transport/patch.ts';
import { testContext } from '../support/context.ts';
import { AWKWARD_NAMES } from '../support/names.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

const file = (path, data, more = {}) => ({ path, content: contentOf(data), ...more });
const errorsIn = (outcomes) => outcomes.filter((outcome) => outcome instanceof Error);

/**
 * The contract of src/transport/transport.ts. `newSite()` gives `{root, target, env?}`: an existing, empty folder
 * that the server can write, and the arguments of `testTarget` that reach it. `lacks` names what the server can't do,
 * and `refusedNames` are those that it must fail on rather than alter.
 *
 * - `modes`, `times`, `setTimes`: set modes; tell times; set them.
 * - `touch`: change the time of a file that is there, even to the present.
 * - `backupTimes`: keep the time of a file that it backs up.
 * - `dotFiles`: list them. Then no folder can be proved empty.
 * - `strictRenames`: refuse a rename into a missing folder. We see to that for the state folder.
 * - `linkedFolders`: put a new name into a folder that is a link.
 * - `longestName`: write to a name of 255 bytes.
 *
 * `deltas` is `all`, `no sums` (it builds files, but can't sum their blocks) or `none`.
 */
export function conformance(
  title,
  { open, newSite, skip = false, lacks = [], refusedNames = [], hasGrants = false, deltas = 'none' },
) {
  async function setUp(files = {}) {
    const { root, target, env } = await newSite();
    const put = (more) => {
      writeTree(root, more);
      const { uid, gid } = fs.statSync(root);
      if (process.getuid?.() === 0) execFileSync('chown', ['-Rh', `${uid}:${gid}`, root]);
    };
    put(files);
    const connect = async (changes) => {
      const transport = await open(testTarget({ ...target, ...changes }), testContext({ env }));
      onTestFinished(() => transport.close());
      return transport;
    };
    const tree = () => readTree(root);
    return { root, target, put, connect, tree, transport: await connect(), at: (path) => join(root, path) };
  }

  async function read(transport, paths) {
    const texts = [];
    const consumeAt = (index) => async (chunks) => {
      texts[index] = await collect(chunks);
    };
    const outcomes = await transport.download(paths.map((path, index) => ({ path, consume: consumeAt(index) })));
    return outcomes.map((outcome, index) => (outcome === true ? texts[index] : outcome));
  }

  describe.skipIf(skip)(`${title} keeps the transport contract`, () => {
    test('empty batches', async () => {
      const { transport: t } = await setUp();
      const results = [t.stat([]), t.list([]), t.upload([]), t.download([]), t.apply([]), t.apply([[], []])];
      expect(await Promise.all(results)).toEqual([[], [], [], [], [], []]);
    });

    test('a host that takes patches builds only the file with the right id, and leaves nothing else', async () => {
      const old = randomBytes(1_500_000);
      const { transport, at } = await setUp({ "it's old": old, 'stage/.keep': '' });
      expect(Boolean(transport.capabilities.deltas)).toBe(deltas !== 'none');
      if (deltas === 'none') return;
      const wishes = ["it's old", 'missing', 'stage'].map((path) => ({ path, blockBytes: 2048 }));
      const { crcs } = await sumsOf(contentOf(old).open(), old.length);
      expect(await transport.blockSums(wishes)).toEqual([deltas === 'all' ? crcs : undefined, undefined, undefined]);

      const pieces = [{ length: 2 }, { base: 300_001, length: 1_100_000 }, { length: 3 }, { base: 0, length: 7 }];
      const wanted = Buffer.concat(
        ['\n\0', old.subarray(300_001, 1_400_001), 'new', old.subarray(0, 7)].map(Buffer.from),
      );
      const { length: size } = wanted;
      const [id, longId] = await Promise.all(['sha1', 'sha256'].map((kind) => blobId([wanted], size, kind)));
      const cases = {
        plain: {},
        private: { id: longId, mode: 0o440, mtime: 1e9 },
        'other-id': { id: id.replace(/^./, (digit) => (digit === '0' ? '1' : '0')) },
        'no-base': { base: 'missing' },
        'short-base': { base: 'stage/.keep' },
        'folder-base': { base: 'stage' },
      };
      const files = Object.entries(cases).map(([name, more]) => {
        return { path: `stage/${name}`, patch: `stage/${name}.patch`, base: "it's old", id, size, ...more };
      });
      const content = patchOf(pieces, contentOf('\n\0new'));
      await transport.upload([...files.map(({ patch }) => ({ path: patch, content, mode: 0o600 })), file('usual', '')]);
      const outcomes = await transport.assemble(files);
      const [usual, ...built] = await transport.stat(['usual', 'stage/plain', 'stage/private'], true);
      expect(built).toMatchObject([
        { size, mode: usual.mode },
        { size, mode: 0o440, mtime: 1e9 },
      ]);
      expect(outcomes).toMatchObject([...built, ...Array(4).fill(expect.any(EnmusterError))]);
      expect(outcomes[2].details.reply).toContain('does not match its hash');
      expect(fs.readdirSync(at('stage')).sort()).toEqual(['.keep', 'plain', 'private']);
      const holds = (path, bytes) => fs.readFileSync(at(path)).equals(bytes);
      expect([holds('stage/plain', wanted), holds('stage/private', wanted), holds("it's old", old)]).not.toContain(
        false,
      );
    });

    test('files of every size go up and come back exactly', async () => {
      const { transport, at } = await setUp();
      const contents = [0, 1, 16_384, 16_385, 100_000, 3_000_000].map((size) => randomBytes(size));
      const paths = contents.map((bytes) => `size-${bytes.length}`);
      const uploaded = await transport.upload(paths.map((path, index) => file(path, contents[index])));
      expect(uploaded).toMatchObject(contents.map((bytes) => ({ kind: 'file', size: bytes.length })));
      const stats = await transport.stat(paths);
      const downloaded = await read(transport, paths);
      for (const [index, path] of paths.entries()) {
        expect(fs.readFileSync(at(path)).equals(contents[index])).toBe(true);
        expect(downloaded[index].equals(contents[index])).toBe(true);
        const mtime = lacks.includes('times') ? undefined : Math.floor(fs.statSync(at(path)).mtimeMs / 1000);
        expect([uploaded[index].mtime, stats[index].mtime]).toEqual([mtime, mtime]);
      }
    });

    test('an upload overwrites a longer file, and never makes a folder', async () => {
      const { transport, tree } = await setUp({ a: 'a long text' });
      const outcomes = await transport.upload([file('a', 'short'), file('gone/b', 'b'), file('c', 'c')]);
      expect(outcomes.map((outcome) => outcome instanceof EnmusterError)).toEqual([false, true, false]);
      expect(outcomes[1].details.reason).toBeUndefined();
      expect(tree()).toEqual({ a: 'short', c: 'c' });
    });

    test('an upload goes on from an offset', async () => {
      const { transport, tree } = await setUp({ a: 'first ' });
      const offset = transport.capabilities.resume ? 6 : undefined;
      expect(await transport.upload([file('a', 'first second', { offset })])).toMatchObject([{ size: 12 }]);
      expect(tree()).toEqual({ a: 'first second' });
    });

    test("a content's own error is that file's outcome", async () => {
      const { transport, tree } = await setUp();
      const error = new EnmusterError('local-file', 'It changed.');
      async function* open() {
        yield Buffer.from('half');
        throw error;
      }
      const outcomes = await transport.upload([{ path: 'bad', content: { size: 8, open } }]);
      expect(outcomes[0]).toBe(error);
      expect(errorsIn(await transport.upload([file('good', 'fine')]))).toEqual([]);
      expect(tree().good).toBe('fine');
    });

    test('an aborted upload rejects, and the transport goes on working', async () => {
      const { transport } = await setUp({ a: 'a' });
      const abort = new AbortController();
      async function* open() {
        for (let count = 0; count < 1000; count++) {
          if (count === 10) abort.abort();
          yield randomBytes(65_536);
        }
      }
      const uploading = transport.upload([{ path: 'big', content: { size: 65_536_000, open } }], abort.signal);
      await expect(uploading).rejects.toMatchObject({ kind: 'interrupted' });
      expect(await transport.stat(['a'])).toMatchObject([{ size: 1 }]);
    });

    test('modes and times are set, or reported as refused', async () => {
      const { transport, at } = await setUp();
      const files = [file('run', 'x', { mode: 0o755 }), file('old', 'x', { mtime: 1_500_000_000 }), file('plain', 'x')];
      const [run, old] = await transport.upload(files);
      const mode = (path) => fs.statSync(at(path)).mode & 0o777;
      expect(mode('plain') & 0o713).toBe(0o600);
      expect(Math.abs(fs.statSync(at('plain')).mtimeMs - Date.now())).toBeLessThan(600_000);
      if (lacks.includes('setTimes')) expect(old.refused).toEqual(['mtime']);
      else expect([old.mtime, fs.statSync(at('old')).mtimeMs]).toEqual([1_500_000_000, 1_500_000_000_000]);
      if (lacks.includes('modes')) return expect(run.refused ?? []).toEqual(mode('run') & 0o100 ? [] : ['mode']);
      expect(mode('run')).toBe(0o755);
      expect(await transport.apply([[{ op: 'chmod', path: 'run', mode: 0o640 }]])).toEqual([]);
      expect(await transport.stat(['run'], true)).toMatchObject([{ mode: 0o640 }]);
    });

    test('touch gives a file a later time or fails, and makes none', async () => {
      const { transport, at, tree } = await setUp({ '.enmuster/a': 'text' });
      fs.utimesSync(at('.enmuster/a'), 1_400_000_000, 1_400_000_000);
      const steps = ['.enmuster/a', 'gone'].map((path) => ({ op: 'touch', path, mtime: 1_500_000_000 }));
      const failed = (await transport.apply([steps])).map(({ step }) => step.path).sort();
      const seconds = fs.statSync(at('.enmuster/a')).mtimeMs / 1000;
      if (lacks.includes('touch')) expect([failed, seconds]).toEqual([['.enmuster/a', 'gone'], 1_400_000_000]);
      else if (lacks.includes('setTimes')) expect([failed, seconds > 1_600_000_000]).toEqual([['gone'], true]);
      else expect([failed, seconds]).toEqual([['gone'], 1_500_000_000]);
      expect([tree(), fs.readFileSync(at('.enmuster/a'), 'utf8')]).toEqual([{}, 'text']);
    });

    test('stat, list and download tell files, folders and absence apart', async () => {
      const { transport, at } = await setUp({ 'd/a': 'abc', 'd/.dot': '', 'd/sub/b': 'b' });
      fs.mkdirSync(at('empty'));
      const stats = await transport.stat(['', 'd', 'd/a', 'd/.dot', 'empty', 'no', 'no/a', 'd/a/below']);
      const kinds = ['folder', 'folder', 'file', 'file', 'folder', undefined, undefined, undefined];
      expect(stats.map((stat) => stat?.kind)).toEqual(kinds);
      const [d, empty, missing, root] = await transport.list(['d', 'empty', 'no', '']);
      expect(d.toSorted((a, b) => (a.name < b.name ? -1 : 1))).toMatchObject([
        ...(lacks.includes('dotFiles') ? [] : [{ name: '.dot', kind: 'file', size: 0 }]),
        { name: 'a', kind: 'file', size: 3 },
        { name: 'sub', kind: 'folder', mtime: expect.any(Number) },
      ]);
      expect([empty, missing, root.map(({ name }) => name).sort()]).toEqual([[], undefined, ['d', 'empty']]);
      expect(await read(transport, ['no', 'no/a', 'd/a'])).toEqual([false, false, Buffer.from('abc')]);
    });

    test("a listing's times tell an old folder from a new one", async () => {
      const { transport, at } = await setUp({ 'old/a': '', 'new/a': '' });
      const tenMinutesAgo = Date.now() / 1000 - 600;
      fs.utimesSync(at('old'), tenMinutesAgo, tenMinutesAgo);
      const [entries] = await transport.list(['']);
      const time = (name) => entries.find((entry) => entry.name === name).mtime;
      expect(Math.abs(time('new') - time('old') - 600)).toBeLessThanOrEqual(70);
    });

    test('awkward names are stored exactly, or refused', async () => {
      const { transport, tree } = await setUp({ decoy: 'decoy', ab: 'ab', axb: 'axb' });
      const decoys = tree();
      const names = AWKWARD_NAMES.filter((name) => !refusedNames.includes(name)).map((name) =>
        lacks.includes('longestName') ? name.slice(0, 200) : name,
      );
      const paths = names.map((name) => `${name}/${name}`);
      expect(names.filter((name) => transport.refusesName(name))).toEqual([]);
      expect(errorsIn(await transport.upload(names.map((name, index) => file(`s${index}`, name))))).toEqual([]);
      const made = names.map((path) => ({ op: 'mkdir', path }));
      const placed = paths.map((to, index) => ({ op: 'rename', from: `s${index}`, to }));
      expect(await transport.apply([made, placed])).toEqual([]);
      expect(errorsIn(await transport.upload(paths.map((path) => file(path, path))))).toEqual([]);
      expect(tree()).toEqual({ ...decoys, ...Object.fromEntries(paths.map((path) => [path, path])) });
      const sizes = (await transport.stat(paths, true)).map((stat) => stat?.size);
      expect(sizes).toEqual(paths.map((path) => Buffer.byteLength(path)));
      expect((await read(transport, paths)).map(String)).toEqual(paths);
      const listings = await transport.list(names);
      expect(listings.map((entries) => entries?.map(({ name }) => name))).toEqual(
        names.map((name) => (lacks.includes('dotFiles') && name.startsWith('.') ? [] : [name])),
      );
      const removed = paths.map((path) => ({ op: 'remove', path }));
      const kept = lacks.includes('dotFiles') ? names : [];
      expect(await transport.apply([removed, names.map((path) => ({ op: 'rmdir', path }))])).toHaveLength(kept.length);
      expect((await transport.stat(names)).filter(Boolean)).toHaveLength(kept.length);
      expect(tree()).toEqual(decoys);
      for (const name of refusedNames.filter((refused) => !transport.refusesName(refused))) {
        await transport.upload([file('staged', 'x')]);
        expect(await transport.apply([[{ op: 'rename', from: 'staged', to: name }]])).toHaveLength(1);
      }
    });

    test('mkdir accepts a folder that is there, and makes no parent', async () => {
      const { transport } = await setUp({ 'd/a': '', file: '' });
      const steps = ['d', 'new', 'file', 'no/parent'].map((path) => ({ op: 'mkdir', path }));
      const failed = (await transport.apply([steps])).map(({ step }) => steps.indexOf(step));
      expect(failed.sort()).toEqual([2, 3]);
    });

    test('rename moves a folder whole, but never into or over a full one', async () => {
      const { transport, tree } = await setUp({ 'a/x': '1', 'b/y': '2', 'c/z': '3' });
      const rename = (from, to) => transport.apply([[{ op: 'rename', from, to }]]);
      expect(await rename('a', 'moved')).toEqual([]);
      expect(await rename('b', 'c')).toHaveLength(1);
      expect(await rename('missing', 'new')).toHaveLength(1);
      expect(await rename('b/y', lacks.includes('strictRenames') ? '.enmuster/no/y' : 'no/y')).toHaveLength(1);
      expect(tree()).toEqual({ 'moved/x': '1', 'b/y': '2', 'c/z': '3' });
    });

    test('of two clients that rename one folder, one wins', async () => {
      const { transport, connect, put } = await setUp();
      const rival = await connect();
      for (let round = 0; round < 5; round++) {
        put({ 'free/head': 'x' });
        const take = (client, to) => client.apply([[{ op: 'rename', from: 'free', to: to + round }]]);
        const results = await Promise.all([take(transport, 'mine'), take(rival, 'theirs')]);
        expect(results.map((failures) => failures.length).sort()).toEqual([0, 1]);
      }
    });

    test('replace keeps the old file, and leaves it in place when it fails', async () => {
      const { transport, tree, at } = await setUp({
        s1: 'new',
        s2: 'fresh',
        s4: 'x',
        a: 'old',
        c: 'stays',
        'k/.x': '',
      });
      fs.utimesSync(at('a'), 1_400_000_000, 1_400_000_000);
      const steps = [
        { op: 'replace', from: 's1', to: 'a', backup: 'k/a' },
        { op: 'replace', from: 's2', to: 'b', backup: 'k/b' },
        { op: 'replace', from: 's3', to: 'c', backup: 'k/c' },
      ];
      expect((await transport.apply([steps])).map(({ step }) => step)).toEqual([steps[2]]);
      expect(tree()).toMatchObject({ a: 'new', 'k/a': 'old', b: 'fresh', c: 'stays' });
      expect(Object.keys(tree()).filter((path) => ['s1', 's2', 'k/b'].includes(path))).toEqual([]);
      expect(fs.statSync(at('k/a')).mtimeMs === 1_400_000_000_000).toBe(!lacks.includes('backupTimes'));
    });

    test('remove and rmdir accept what is gone, and spare what is not empty', async () => {
      const { transport, tree, at } = await setUp({ 'd/a': '', 'full/.hidden': 'x' });
      const removals = ['d/a', 'gone'].map((path) => ({ op: 'remove', path }));
      const folders = ['d', 'gone', 'full'].map((path) => ({ op: 'rmdir', path }));
      const kept = lacks.includes('dotFiles') ? ['d', 'full'] : ['full'];
      expect((await transport.apply([removals, folders])).map(({ step }) => step.path).sort()).toEqual(kept);
      expect([tree(), fs.existsSync(at('d'))]).toEqual([{ 'full/.hidden': 'x' }, kept.includes('d')]);
    });

    test('a failure stops later phases, unless the step is optional', async () => {
      const { transport, root } = await setUp();
      const bad = { op: 'rename', from: 'missing', to: 'x' };
      const mkdir = (path) => ({ op: 'mkdir', path });
      const failures = await transport.apply([
        [{ ...bad, optional: true }],
        [mkdir('a'), bad, mkdir('b')],
        [mkdir('c')],
      ]);
      expect(failures.map(({ error }) => error instanceof EnmusterError)).toEqual([true, true]);
      expect(fs.readdirSync(root).filter((name) => name !== '.enmuster')).toEqual(['a', 'b']);
    });

    test('calls overlap', async () => {
      const { transport, tree } = await setUp({ a: 'a' });
      const files = Array.from({ length: 60 }, (_, index) => file(`f${index}`, `text ${index}`));
      const [first, second, stats, texts] = await Promise.all([
        transport.upload(files.slice(0, 30)),
        transport.upload(files.slice(30)),
        transport.stat(['a']),
        read(transport, ['a']),
      ]);
      expect([errorsIn([...first, ...second]), stats[0].size, String(texts[0])]).toEqual([[], 1, 'a']);
      expect(Object.keys(tree())).toHaveLength(61);
    });

    // The receiver's grants say where `..` leads.
    if (!hasGrants)
      test('.. climbs from the name of a root that is a link', async () => {
        const { root, put, connect, target } = await setUp({ 'deep/real/a': 'a' });
        fs.symlinkSync('deep/real', join(root, 'site'));
        put({});
        const connection = { ...target.connection, path: `${target.connection.path}/site` };
        const transport = await connect({ connection, stateDir: '../state' });
        expect(await transport.apply([[{ op: 'mkdir', path: '../state' }]])).toEqual([]);
        expect(await transport.upload([file('../state/head', 'head')])).toMatchObject([{ size: 4 }]);
        expect(fs.readFileSync(join(root, 'state/head'), 'utf8')).toBe('head');
        const failures = await transport.apply([[{ op: 'rename', from: '../state/head', to: 'b' }]]);
        if (lacks.includes('linkedFolders')) return expect(failures[0].error.details.hint).toContain('link');
        expect(failures).toEqual([]);
        expect(fs.readdirSync(join(root, 'deep/real')).sort()).toEqual(['a', 'b']);
      });

    test('what it claims beyond the basics works', async () => {
      const { transport, tree, at } = await setUp({ 'd/a': 'text', '.enmuster/t/sub/b': '' });
      expect(Boolean(transport.readLinks)).toBe(transport.capabilities.links);
      if (transport.capabilities.links) {
        expect(await transport.apply([[{ op: 'symlink', path: '.enmuster/t/l', target: '../../d' }]])).toEqual([]);
        expect(await transport.stat(['.enmuster/t/l'])).toMatchObject([{ kind: 'link' }]);
        expect(await transport.readLinks(['.enmuster/t/l'])).toEqual(['../../d']);
      }
      if (transport.capabilities.writes) {
        const write = (name, hex) => ({ op: 'write', path: `.enmuster/t/${name}`, hex });
        const steps = [write('bytes', '00ff0a0d'), write('empty', ''), write('missing/file', '00')];
        expect(await transport.apply([steps])).toMatchObject([{ step: steps[2] }]);
        expect(['bytes', 'empty'].map((name) => fs.readFileSync(at(`.enmuster/t/${name}`), 'hex'))).toEqual([
          '00ff0a0d',
          '',
        ]);
      }
      if (transport.capabilities.copies) {
        fs.chmodSync(at('d/a'), 0o640);
        fs.utimesSync(at('d/a'), 1e9, 1e9);
        const [linked, copied, link] = ['linked', 'copied', 'next'].map((name) => `.enmuster/t/${name}`);
        const failures = await transport.apply([
          [
            { op: 'copy', from: 'd/a', to: linked, mayLink: true },
            { op: 'copy', from: 'd/a', to: copied },
            { op: 'symlink', path: link, target: 'sub' },
          ],
          [{ op: 'rename', from: link, to: '.enmuster/t/l' }],
          [{ op: 'copy', from: 'missing', to: '.enmuster/t/none', mayLink: true }],
        ]);
        expect(failures).toMatchObject([{ step: { from: 'missing' } }]);
        expect(await transport.stat([linked, copied], true)).toMatchObject(
          Array(2).fill({ size: 4, mtime: 1e9, mode: 0o640 }),
        );
        expect([fs.statSync(at(copied)).nlink, fs.readFileSync(at(copied), 'utf8')]).toEqual([1, 'text']);
        expect([fs.statSync(at(linked)).nlink, fs.readlinkSync(at('.enmuster/t/l'))]).toEqual([2, 'sub']);
      }
      if (transport.capabilities.removeTree) {
        const steps = ['.enmuster/t', '.enmuster/gone'].map((path) => ({ op: 'removeTree', path }));
        expect(await transport.apply([steps])).toEqual([]);
        expect([fs.existsSync(at('.enmuster/t')), tree()]).toEqual([false, { 'd/a': 'text' }]);
      }
      for (const algorithm of transport.hash ? ['sha1', 'sha256'] : []) {
        const [id] = await transport.hash([{ path: 'd/a', algorithm }]);
        expect([undefined, await blobId([Buffer.from('text')], 4, algorithm)]).toContain(id);
      }
      if (transport.run) {
        let output = '';
        const common = { folder: 'd', env: { WORD: "it's $(id)" }, stdin: Buffer.from('in ') };
        const onOutput = (text) => {
          output += text;
        };
        expect(await transport.run({ ...common, command: 'cat - a; echo " $WORD"; exit 3', onOutput })).toBe(3);
        expect(await transport.run({ ...common, command: ['echo', '$(id) *'], onOutput })).toBe(0);
        expect(output).toBe("in text it's $(id)\n$(id) *\n");
      }
    });
  });
}
