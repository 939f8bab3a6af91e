import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { fillWindows } from '../../src/source/modifiers/placeholder.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { AWKWARD_NAMES } from '../support/names.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { cloneOf, failureOf, filesOf, folderWith, manifestOf, open, snapshotOf, textsOf } from './support.ts';

/** `note` is a command that records the file it ran on; `ran()` gives those since it was last called. */
function recorder() {
  const log = join(tempFolder(), 'log');
  writeFileSync(log, '');
  const ran = () => {
    const names = readFileSync(log, 'utf8').split('\n').filter(Boolean).sort();
    writeFileSync(log, '');
    return names;
  };
  return { note: `basename {} >> ${log}`, ran };
}

test('the first matching rule renames, modifies, sets the mode or filters', async () => {
  const folder = folderWith({
    'a.min.js': 'min',
    'js/a.js': 'js',
    'css/a.less': 'less',
    'x.dist': '',
    'yes.opt': 'y',
    'no.opt': '',
  });
  const modifiers = [
    { pattern: /\.min\.js$/ },
    { pattern: /\.js$/, modify: "tr a-z A-Z < '{}'" },
    { pattern: /^(.*)\.less$/, rename: '../$&\\1.css', chmod: 0o600 },
    { pattern: /\.dist$/, filter: '' },
    { pattern: /\.opt$/, filter: 'test -s {}' },
  ];
  const snapshot = await snapshotOf(folder, { modifiers });
  expect(await textsOf(snapshot)).toEqual({ 'a.min.js': 'min', 'js/a.js': 'JS', '$&a.css': 'less', 'yes.opt': 'y' });
  expect(snapshot.entries.get('$&a.css')).toMatchObject({ mode: 0o600, sourcePath: 'css/a.less' });
  expect(['x.dist', 'no.opt', 'yes.opt'].map((path) => snapshot.isExcluded(path))).toEqual([true, true, false]);
});

test("a deleted source's output may be deleted, but an excluded one's is left alone", async () => {
  const modifiers = [{ pattern: /\.less$/, rename: '.css' }];
  const snapshot = await snapshotOf(folderWith({ 'a.less': '' }), { modifiers, exclude: ['a.less'] });
  expect([snapshot.isExcluded('a.css'), snapshot.isExcluded('gone.css')]).toEqual([true, false]);
});

test.each([
  'cat {}',
  "cat '{}'",
  'cat "{}"',
  `cat "$(dirname '{}')/$(basename "{}")"`,
  'cat "`echo {}`"',
  "sh -c 'cat {}'",
  `sh -c "cat '{}'"`,
  'eval cat {}',
  `awk 'BEGIN { getline line < "{}"; printf "%s", line }'`,
])('any name is safe in: %s', async (modify) => {
  const names = [...AWKWARD_NAMES, "'; touch hacked; '", '$(touch hacked)', '"; touch hacked; "', '{}'];
  const files = Object.fromEntries(names.map((name) => [name, name]));
  const folder = folderWith(files);
  expect(await filesOf(folder, { modifiers: [{ pattern: /./, modify }] })).toEqual(files);
  expect(existsSync(join(folder, 'hacked'))).toBe(false);
});

test('cmd.exe gets a harmless path in its own quotes', () => {
  const path = '"%ENMUSTER_PLAIN_FILE%"';
  expect(fillWindows(`a {} '{}' "{}"`)).toBe(`a ${path} ${path} ${path}`);
});

test("commands see the commit's files, what is included and installed tools, in a copy that goes afterwards", async () => {
  const repo = testRepo({ 'web/a.tpl': '', 'web/part': 'committed ', banner: 'above ' });
  writeTree(repo.folder, {
    'web/part': 'edited',
    'web/built': 'built ',
    banner: 'edited',
    'node_modules/tool': 'tool ',
  });
  const modifiers = [{ pattern: /tpl$/, modify: 'cat part built ../banner ../node_modules/tool; pwd' }];
  const source = await open(repo.folder, { source: 'web', modifiers, exclude: ['part'], include: ['built'] });
  const [, copy] = /^committed built above tool (.*)\n$/.exec((await textsOf(await source.snapshot()))['a.tpl']);
  await source.close();
  expect([existsSync(copy), existsSync(join(repo.folder, 'node_modules/tool'))]).toEqual([false, true]);
});

test('commands run in parallel', async () => {
  const meeting = tempFolder();
  const modify = `touch ${meeting}/$(basename {}); until [ -e ${meeting}/a -a -e ${meeting}/b ]; do sleep 0.02; done; echo met`;
  expect(await filesOf(folderWith({ a: '', b: '' }), { modifiers: [{ pattern: /./, modify }] })).toEqual({
    a: 'met\n',
    b: 'met\n',
  });
});

test('commands run only for changed content or rules, in a fresh clone too', async () => {
  const { note, ran } = recorder();
  const repo = testRepo({ a: '1', b: '2' });
  const modifiers = [{ pattern: /./, modify: `${note}; cat {} {}` }];
  const deployed = manifestOf(await snapshotOf(repo.folder, { modifiers }));
  expect(ran()).toEqual(['a', 'b']);
  repo.commit({ b: '3' });
  const snapshot = await snapshotOf(cloneOf(repo), { modifiers, deployed });
  expect(ran()).toEqual(['b']);
  expect(await textsOf(snapshot)).toEqual({ a: '11', b: '33' });
  expect(ran()).toEqual(['a']);
  await snapshotOf(repo.folder, { modifiers, deployed, options: { checksum: true } });
  expect(ran()).toEqual(['a', 'b']);
  await snapshotOf(repo.folder, { modifiers: [{ pattern: /./, modify: note }], deployed });
  expect(ran()).toEqual(['a', 'b']);
});

test("a filter's verdicts are remembered", async () => {
  const { note, ran } = recorder();
  const { folder } = testRepo({ yes: 'y', no: '' });
  const modifiers = [{ pattern: /./, filter: `${note}; test -s {}` }];
  const deployed = manifestOf(await snapshotOf(folder, { modifiers }));
  expect(ran()).toEqual(['no', 'yes']);
  expect(await filesOf(folder, { modifiers, deployed })).toEqual({ yes: 'y' });
  expect(ran()).toEqual([]);
});

test('output that was taken on trust is never read as other bytes', async () => {
  const settings = { modifiers: [{ pattern: /./, modify: 'echo $$' }] };
  const folder = folderWith({ a: '' });
  const { entries } = await snapshotOf(folder, {
    ...settings,
    deployed: manifestOf(await snapshotOf(folder, settings)),
  });
  await expect(collect(entries.get('a').content.open())).rejects.toThrow('comes out differently');
});

describe('link', () => {
  function styles(extraRules = []) {
    const [built, asked] = [recorder(), recorder()];
    const repo = testRepo({
      'main.less': 'mid.less',
      'mid.less': 'vars.less',
      'vars.less': 'red',
      'other.less': 'plain',
    });
    const link = `${asked.note}; grep -Fl "$(basename '{}')" ./*.less || true`;
    const modifiers = [
      ...extraRules.map((rule) => ({ ...rule, link })),
      { pattern: /less$/, link, modify: `${built.note}; cat {} vars.less` },
    ];
    const push = async (deployed) => manifestOf(await snapshotOf(repo.folder, { modifiers, deployed }));
    return { repo, push, built: built.ran, asked: asked.ran };
  }

  test('rebuilds what depends on a changed file, at any remove, and nothing else', async () => {
    const { repo, push, built, asked } = styles();
    const first = await push();
    built();
    expect(await push(first)).toEqual(first);
    expect([built(), asked()]).toEqual([[], []]);
    repo.commit({ 'vars.less': 'blue' });
    const second = await push(first);
    expect(built()).toEqual(['main.less', 'mid.less', 'vars.less']);
    expect(asked()).not.toContain('other.less');
    expect(second.get('main.less').id).not.toBe(first.get('main.less').id);
  });

  test('still rebuilds them after a push of the changed file alone', async () => {
    const { repo, push } = styles();
    const first = await push();
    repo.commit({ 'vars.less': 'blue' });
    const second = await push(first);
    expect(await push(new Map([...first, ['vars.less', second.get('vars.less')]]))).toEqual(second);
  });

  test('works from a file that is filtered out', async () => {
    const { repo, push, built } = styles([{ pattern: /^vars/, filter: '' }]);
    const first = await push();
    built();
    repo.commit({ 'vars.less': 'blue' });
    await push(first);
    expect(built()).toEqual(['main.less', 'mid.less']);
  });
});

test.each([
  { modify: 'echo half; echo broken >&2; exit 3' },
  { link: 'echo broken >&2; false' },
  { filter: 'broken-command {}' },
  { filter: 'broken-command {} | grep -q yes' },
])('a failing command stops the snapshot: %o', async (rule) => {
  const folder = folderWith({ a: '', b: '' });
  const modifiers = [
    { pattern: /a/, ...rule },
    { pattern: /b/, modify: 'true' },
  ];
  const deployed = manifestOf(await snapshotOf(folder, { modifiers: modifiers.slice(1) }));
  const error = await failureOf(snapshotOf(folder, { modifiers, deployed }));
  expect(error).toMatchObject({ kind: 'script', details: { path: 'a', reply: expect.stringContaining('broken') } });
});

test('Ctrl-C ends a running command', async () => {
  const [folder, stop] = [folderWith({ a: '' }), new AbortController()];
  const modifiers = [{ pattern: /a/, modify: 'touch started; exec sleep 600' }];
  const failure = failureOf(snapshotOf(folder, { modifiers, context: testContext({ signal: stop.signal }) }));
  await vi.waitUntil(() => existsSync(join(folder, 'started')), 20_000);
  stop.abort();
  expect((await failure).kind).toBe('interrupted');
});

test.each([
  [{ 'a.less': '', 'a.css': '' }, { modifiers: [{ pattern: /less$/, rename: 'css' }] }, 'both be deployed as a.css'],
  [{ 'A.txt': '', 'a.txt': '' }, { lowercase: true }, 'both be deployed as a.txt'],
  [{ A: '', 'a/b': '' }, { lowercase: true }, 'a file and a folder'],
  [{ a: '' }, { modifiers: [{ pattern: /a/, rename: '../a' }] }, "can't be deployed"],
  [{ a: '' }, { modifiers: [{ pattern: /a/, rename: '.enmuster/head' }] }, "can't be deployed"],
  [{ a: '' }, { modifiers: [{ pattern: /a/, rename: '\\1' }] }, 'no such group'],
])('a bad name on the host is refused: %o', async (files, settings, words) => {
  expect(await failureOf(snapshotOf(folderWith(files), settings))).toMatchObject({
    kind: 'config',
    message: expect.stringContaining(words),
  });
});

test("lowercase changes paths and links' targets, and exclusions follow", async () => {
  const folder = folderWith({ 'Docs/Ä.HTML': 'Text', 'Private/a': '' }, { Link: 'Docs' });
  const snapshot = await snapshotOf(folder, { lowercase: true, symlinks: 'keep', exclude: ['Private/'] });
  expect(await textsOf(snapshot)).toEqual({ 'docs/ä.html': 'Text', link: '-> docs' });
  expect(snapshot.isExcluded('private/a')).toBe(true);
});

test('ascii turns CRLF into LF, after a modifier, and spares binary data', async () => {
  const folder = folderWith({ 'a.cgi': 'a\r\nb\r', 'b.cgi': '\0\r\n', 'c.txt': 'c\r\n', 'd.cgi': '' });
  const modifiers = [{ pattern: /^d/, modify: "printf 'd\\r\\n'" }];
  expect(await filesOf(folder, { ascii: ['*.cgi'], modifiers })).toEqual({
    'a.cgi': 'a\nb\r',
    'b.cgi': '\0\r\n',
    'c.txt': 'c\r\n',
    'd.cgi': 'd\n',
  });
});

test('a filter that fails with a complaint is shown, and asked again once it is mended', async () => {
  const folder = folderWith({ 'web/a': 'a' });
  const context = testContext();
  const settings = { source: 'web', context, modifiers: [{ pattern: /a/, filter: 'grep -qf ../wanted {}' }] };
  expect(await filesOf(folder, settings)).toEqual({});
  expect(context.warnings).toEqual([expect.stringMatching(/^a is left out .*wanted/)]);
  writeTree(folder, { wanted: 'a' });
  expect(await filesOf(folder, settings)).toEqual({ a: 'a' });
});
