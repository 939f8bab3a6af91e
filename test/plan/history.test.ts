import { expect, test } from 'vitest';
import { appended, currentId, deploysAfter, isTakingOver, previousId } from '../../src/plan/history.ts';

const counts = { added: 0, updated: 1, deleted: 0, moved: 0, chmodded: 0 };

/** Each entry holds the fields in which it differs from a push that changed one file. */
function historyOf(entries, keep = 5) {
  return entries.reduce((history, fields, index) => {
    const id = String(index + 1);
    return appended(
      history,
      { id, kind: 'push', counts, parent: currentId(history), backup: `${id}-0`, ...fields },
      keep,
    );
  }, []);
}

test('rollbacks in a row go further back, and one out of a cut switch goes no further than its start', () => {
  const rolledBack = historyOf([{}, {}, {}, { kind: 'rollback', restored: '2' }]);
  expect([currentId(rolledBack), previousId(rolledBack)]).toEqual(['2', '1']);
  const cut = historyOf([{}, {}, { interrupted: true }]);
  expect([currentId(cut), previousId(cut)]).toEqual(['2', '2']);
});

test('only the newest backups are kept, and there is no way back past one that is gone or a catchup', () => {
  const history = historyOf([{}, {}, {}, {}], 2);
  expect(history.map(({ expired }) => Boolean(expired))).toEqual([true, true, false, false]);
  expect(deploysAfter(history, '2').map(({ id }) => id)).toEqual(['3', '4']);
  expect(deploysAfter(history, '1')).toMatch(/backup of deploy 2/);
  expect(deploysAfter(history, '9')).toMatch(/no deploy 9/);
  expect(deploysAfter(historyOf([{}, { kind: 'catchup', backup: undefined }, {}]), '1')).toMatch(/catchup/);
});

test('the history is cut at 50 records, unless an older backup is kept', () => {
  const many = Array.from({ length: 60 }, () => ({}));
  expect(historyOf(many)).toHaveLength(50);
  expect(historyOf(many, 55)).toHaveLength(56);
});

test("the host's own files are expected until a deploy has claimed every path", () => {
  const takingOver = (entries) => isTakingOver({ history: historyOf(entries) });
  expect(takingOver([])).toBe(true);
  expect(takingOver([{ interrupted: true }, { kind: 'catchup', partial: true }])).toBe(true);
  expect(takingOver([{}, { kind: 'rollback', restored: '0' }])).toBe(true);
  expect(takingOver([{}])).toBe(false);
});
