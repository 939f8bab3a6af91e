export const file = (id, more = {}) => ({ kind: 'file', id, size: id.length, mode: 'plain', ...more });
export const FOLDER = { kind: 'folder', id: '', size: 0, mode: 'plain' };

/** A manifest from `{path: id or entry}`. */
export const tree = (entries) =>
  new Map(Object.entries(entries).map(([path, each]) => [path, typeof each === 'string' ? file(each) : each]));
