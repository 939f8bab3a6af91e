import { expect, test } from 'vitest';
import { planSwitch } from '../../src/plan/switch.ts';
import { file, tree } from './entries.ts';

const stat = { kind: 'file', size: 1, mtime: 7 };
const staged = (path) => ({ by: 'rename', from: `stage/${path}` });
const add = (path) => ({ path, after: file('n'), occupant: { is: 'nothing' }, incoming: staged(path) });
const update = (path, is = 'deployed') => ({ ...add(path), before: file('o'), occupant: { is, stat } });
const remove = (path) => ({ path, before: file('o'), occupant: { is: 'deployed', stat } });

function plan(placements, { others = {}, folders = [], sweep = [] } = {}) {
  const manifest = tree({
    ...others,
    ...Object.fromEntries(placements.filter((each) => each.before).map(({ path }) => [path, 'o'])),
  });
  return planSwitch(placements, { manifest, folders: new Set(folders), sweep, slotOf: (path) => `backup/${path}` });
}

const order = ({ phases }) =>
  phases
    .filter(({ steps }) => steps.length > 0)
    .map(({ steps }) => steps.map((step) => `${step.op} ${step.path ?? step.to}`).join(', '));

test('folders come first, then new files, assets, entry pages, deletions and emptied folders', () => {
  const placements = [
    update('index.html'),
    remove('old/x.js'),
    update('app.css'),
    add('a/b/new.js'),
    add('about.html'),
  ];
  expect(order(plan(placements, { folders: ['old'] }))).toEqual([
    'mkdir a',
    'mkdir a/b',
    'rename a/b/new.js',
    'replace app.css',
    'replace index.html, rename about.html',
    'rename backup/old/x.js',
    'rmdir old',
  ]);
});

test('a file makes way for a folder of its name, and a moved file is put aside before it is needed', () => {
  expect(order(plan([remove('x'), add('x/y')]))).toEqual(['rename backup/x', 'mkdir x', 'rename x/y']);
  const moved = { ...add('b'), incoming: { by: 'rename', from: 'backup/a' } };
  expect(order(plan([moved, remove('a')]))).toEqual(['rename backup/a', 'rename b']);
});

test('a folder that still holds a deployed file is not removed', () => {
  const { phases } = plan([remove('d/gone')], { others: { 'd/stays': '1' }, sweep: ['d', 'left'] });
  expect(phases.at(-1).steps).toEqual([{ op: 'rmdir', path: 'left', optional: true }]);
});

test("the journal says whose file is saved, and the host's own is irreplaceable", () => {
  const { journal, phases, manifest } = plan([update('ours'), update('theirs', 'edited'), add('new'), remove('gone')]);
  expect(journal.map(({ path, saved, found }) => [path, saved, found?.mtime])).toEqual([
    ['ours', 'deployed', 7],
    ['theirs', 'host', 7],
    ['new', undefined, undefined],
    ['gone', 'deployed', 7],
  ]);
  expect(phases.flatMap(({ steps }) => steps).filter((step) => step.irreplaceable)).toMatchObject([{ to: 'theirs' }]);
  expect(manifest).toEqual(tree({ ours: 'n', theirs: 'n', new: 'n' }));
});

test('direct uploads take the places that renames would', () => {
  const direct = [update('index.php'), update('a.css'), add('b.css')].map((each) => ({
    ...each,
    incoming: { by: 'upload' },
  }));
  const result = plan(direct);
  expect(order(result)).toEqual([]);
  expect(result.phases.flatMap(({ uploads }) => uploads)).toEqual([
    { path: 'b.css' },
    { path: 'a.css', backup: 'backup/a.css' },
    { path: 'index.php', backup: 'backup/index.php' },
  ]);
});
