import { afterAll, describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { readTree, testRepo } from '../support/repo.ts';

const skip = lacksApache();
const host = skip ? undefined : createHost();
const apache = host && (await startApache(host, { php: false }));
afterAll(() => host?.stop());

describe.skipIf(skip)('a push over WebDAV', () => {
  test('is not locked out by our own deny rule, on a host that obeys .htaccess', async () => {
    const { name, root } = host.newFolder();
    const repo = testRepo({ 'index.html': 'one', 'old/page.html': 'page', x: 'file' });
    expect((await runCli(['push', root], { cwd: repo.folder })).code).toBe(0);
    host.own(root);
    const url = `${host.address}:${apache.davHtaccess}/${name}`;
    const authorization = `Basic ${Buffer.from(`${AWKWARD_USER}:${AWKWARD_PASSWORD}`).toString('base64')}`;
    const withoutOurHeader = { method: 'PROPFIND', headers: { authorization, depth: '1' } };
    expect((await fetch(`http://${url}/.enmuster/store/`, withoutOurHeader)).status).toBe(403);

    const before = readTree(root);
    repo.commit({ 'index.html': 'two', old: null, x: null, 'x/index.html': 'folder' });
    const env = { ENMUSTER_USER: AWKWARD_USER, ENMUSTER_PASSWORD: AWKWARD_PASSWORD };
    const push = await runCli(['push', `dav://${url}`, '-vv'], { cwd: repo.folder, env });
    expect(push).toMatchObject({ code: 0 });
    expect(readTree(root)).toEqual(readTree(repo.folder));
    expect(push.stdout + push.stderr).not.toContain(AWKWARD_PASSWORD);
    // Each would cost a round trip.
    expect(push.stderr).not.toContain('< 301 MOVE');

    expect(await runCli(['rollback', `dav://${url}`, '--yes'], { cwd: repo.folder, env })).toMatchObject({ code: 0 });
    expect(readTree(root)).toEqual(before);
  });
});
