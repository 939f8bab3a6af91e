import fc from 'fast-check';
import { expect, test } from 'vitest';
import { diff, displaced, pairMoves, select } from '../../src/plan/diff.ts';
import { isMoreReadable, modeFor } from '../../src/plan/modes.ts';
import { massDeletion, summarise } from '../../src/plan/summary.ts';
import { file, tree } from './entries.ts';

const said = (changes, moves) => summarise(changes, moves).map(({ action, path }) => `${action} ${path}`);

test('applying a diff to the manifest gives what is wanted, and touches nothing that is right already', () => {
  const trees = fc.dictionary(fc.constantFrom('a', 'b', 'c/d', 'c/e'), fc.constantFrom('1', '2')).map(tree);
  fc.assert(
    fc.property(trees, trees, (wanted, manifest) => {
      const result = new Map(manifest);
      for (const { path, before, after } of diff(wanted, manifest)) {
        expect(before).not.toEqual(after);
        if (after) result.set(path, after);
        else result.delete(path);
      }
      expect(result).toEqual(wanted);
    }),
    { seed: 2026 },
  );
});

test('a new mode keeps the content, and a new recipe alone is not shown', () => {
  const changes = diff(
    tree({ a: file('1', { mode: 'exec' }), b: file('2', { recipe: 'r' }) }),
    tree({ a: '1', b: '2' }),
  );
  expect(changes.map(({ sameContent }) => sameContent)).toEqual([true, true]);
  expect(said(changes)).toEqual(['chmod a']);
});

test.each(['unread', 'edited'])('content that is %s equals nothing in a source', (doubt) => {
  expect(said(diff(tree({ a: '1' }), tree({ a: { kind: 'file', doubt, size: 1, mode: 'plain' } })))).toEqual([
    'update a',
  ]);
});

test('rules spare paths, send them again, or forbid deleting', () => {
  const [wanted, manifest] = [tree({ same: '1', edit: '3' }), tree({ same: '1', edit: '2', gone: '4' })];
  expect(said(diff(wanted, manifest, { mayDelete: false }))).toEqual(['update edit']);
  expect(said(diff(wanted, manifest, { leaveAlone: (path) => path !== 'edit' }))).toEqual(['update edit']);
  expect(said(diff(wanted, manifest, { resend: () => true }))).toEqual(['update edit', 'delete gone', 'update same']);
});

test('deleting a name sends its twin in another case again', () => {
  expect(said(diff(tree({ A: '1' }), tree({ A: '1', a: '2' })))).toEqual(['update A', 'delete a']);
});

test('a chosen path brings the deletions that make room for it, and no other', () => {
  const changes = diff(tree({ 'x/new': '1', y: '2' }), tree({ x: '3', 'y/old': '4', z: '5' }));
  expect(displaced(changes)).toEqual(new Set(['x', 'y/old']));
  expect(said(select(changes, ({ path }) => path === 'x/new'))).toEqual(['delete x', 'add x/new']);
});

test('each intact deleted file can become one new file of the same content and mode', () => {
  const wanted = tree({ copy1: '1', copy2: '1', run: file('2', { mode: 'exec' }), third: '3' });
  const changes = diff(wanted, tree({ one: '1', two: '2', spoiled: '3' }));
  expect(pairMoves(changes, ({ path }) => path !== 'spoiled')).toEqual(new Map([['copy1', 'one']]));
});

test.each([
  [1, 1, 1],
  [20, 21, undefined],
  [21, 41, 21],
  [21, 42, undefined],
])('deleting %i of %i files is a mass deletion of %s', (deleted, total, expected) => {
  const changes = Array.from({ length: deleted }, (_, n) => ({ path: `f${n}`, before: file('1') }));
  expect(massDeletion(changes, new Map(), total)).toBe(expected);
});

test('a replaced file stays as private as the host had it', () => {
  expect(modeFor(file('2'), file('1'), 0o600)).toBe(0o600);
  expect(modeFor(file('2', { mode: 'exec' }), file('1'), 0o640)).toBe(0o750);
  expect(modeFor(file('2'), file('1', { mode: 'exec' }), 0o750)).toBe(0o640);
  expect(modeFor(file('2', { mode: 0o644 }), file('1', { mode: 0o644 }), 0o600)).toBe(0o600);
  expect(modeFor(file('2', { mode: 0o644 }), file('1', { mode: 0o600 }), 0o600)).toBe(0o644);
  expect([isMoreReadable(0o644, 0o640), isMoreReadable(0o600, 0o640)]).toEqual([true, false]);
});
