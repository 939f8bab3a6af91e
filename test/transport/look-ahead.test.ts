import { expect, onTestFinished, test, vi } from 'vitest';
import { contentOf } from '../../src/base/content.ts';
import { FolderTransport } from '../../src/transport/file/index.ts';
import { lookingAhead } from '../../src/transport/look-ahead.ts';
import { tempFolder } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';

const STORE = '.enmuster/store';

/** A host whose store has been looked for. `asked` gives the paths of a `stat` that reach it. */
async function afterLook(files, protocol = 'shell', mayBeFirst = false) {
  const root = tempFolder();
  writeTree(root, files);
  const inner = new FolderTransport(root);
  Object.defineProperty(inner, 'capabilities', { value: { ...inner.capabilities, protocol } });
  const [stat, list] = [vi.spyOn(inner, 'stat'), vi.spyOn(inner, 'list')];
  const transport = lookingAhead(inner, STORE, mayBeFirst);
  await transport.list([STORE]);
  await Promise.all(list.mock.results.map(({ value }) => value));
  const asked = async (...paths) => {
    expect(await transport.stat(paths)).toEqual(await new FolderTransport(root).stat(paths));
    return stat.mock.lastCall[0];
  };
  return { transport, asked, list, stat };
}

test("on a first push, the root's listing answers for what is not there, until the first write", async () => {
  const { transport, asked, list } = await afterLook({ 'Img/a.png': 'a' });
  const unsure = ['', 'img/a.png', 'Img/b.png', 'Img.', 'IMG~1', 'ä', '../beside'];
  expect(await asked('.git-ftp.log', 'css/a.css', ...unsure)).toEqual(unsure);
  expect([await transport.list(['']), list.mock.calls.length]).toMatchObject([[[{ name: 'Img' }]], 2]);
  await transport.upload([{ path: 'new', content: contentOf('new') }]);
  expect(await asked('new')).toEqual(['new']);
});

test('it answers nothing once it is old, where listings may hide names, or on a deployed site', async () => {
  expect(await (await afterLook({}, 'ftp')).asked('a')).toEqual(['a']);
  const deployed = await afterLook({ [`${STORE}/index.html`]: '' });
  expect([await deployed.asked('a'), deployed.list.mock.calls.length]).toEqual([['a'], 1]);
  const { asked } = await afterLook({});
  const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 2000);
  onTestFinished(() => later.mockRestore());
  expect(await asked('a')).toEqual(['a']);
});

test('a run that may be the first learns in one batch that there is no store, and what the root holds', async () => {
  const { transport, list, stat } = await afterLook({ '.enmuster/proof': '', a: '' }, 'shell', true);
  expect(await transport.stat([STORE, '', 'b'])).toMatchObject([undefined, { kind: 'folder' }, undefined]);
  expect(await transport.stat([''], true)).toMatchObject([{ kind: 'folder', mode: expect.any(Number) }]);
  expect((await transport.list(['']))[0].map(({ name }) => name).sort()).toEqual(['.enmuster', 'a']);
  expect(list).toHaveBeenCalledOnce();
  expect(stat.mock.calls.flatMap(([paths]) => paths).filter((path) => !path.startsWith('/'))).toEqual(['']);
});

test("something else in the store's place is not taken for its absence", async () => {
  const { transport } = await afterLook({ [STORE]: 'a file' }, 'shell', true);
  expect(await transport.stat([STORE, ''])).toMatchObject([{ kind: 'file' }, { kind: 'folder' }]);
});
