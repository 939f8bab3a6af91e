import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { failureOf, filesOf, snapshotOf } from './support.ts';

test('whatever stands in the work tree, the committed bytes are read', async () => {
  const names = ['same', 'edited', 'longer', 'shorter', 'gone', 'folder', 'link', 'pipe'];
  const committed = Object.fromEntries(names.map((name) => [name, `${name} as committed`]));
  const repo = testRepo(committed);
  const at = (name) => join(repo.folder, name);
  for (const name of ['gone', 'folder', 'link', 'pipe']) rmSync(at(name));
  writeTree(repo.folder, {
    edited: committed.edited.toUpperCase(),
    longer: `${committed.longer}, and more`,
    shorter: 'short',
    secret: 'x'.repeat(committed.link.length),
  });
  mkdirSync(at('folder'));
  symlinkSync('secret', at('link'));
  execFileSync('mkfifo', [at('pipe')]);
  expect(await filesOf(repo.folder)).toEqual(committed);
});

test('a file that matches spares Git, from any offset, and an edit during the read changes nothing', async () => {
  const bytes = randomBytes(700_000);
  const repo = testRepo({ film: bytes });
  const { id, content } = (await snapshotOf(repo.folder)).entries.get('film');
  const object = join(repo.folder, '.git/objects', id.slice(0, 2), id.slice(2));
  rmSync(object);
  for (const start of [0, 300_001, bytes.length]) {
    expect((await collect(content.open(start))).equals(bytes.subarray(start))).toBe(true);
  }

  const chunks = [];
  for await (const chunk of content.open()) {
    writeFileSync(join(repo.folder, 'film'), Buffer.alloc(bytes.length));
    chunks.push(chunk);
  }
  expect([Buffer.concat(chunks).equals(bytes), readFileSync(join(repo.folder, 'film'))[0]]).toEqual([true, 0]);
  expect(await failureOf(collect(content.open()))).toMatchObject({ kind: 'git', message: expect.stringContaining(id) });
});
