import { existsSync, mkdirSync, readFileSync, rmSync, utimesSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ancestorsOf } from '../../src/base/paths.ts';
import { translateExcludes } from '../../src/compat/ftp-deploy-action/excludes.ts';
import { parseSyncState } from '../../src/compat/ftp-deploy-action/record.ts';
import { importSetup } from '../../src/compat/import.ts';
import { matcher } from '../../src/source/patterns.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacks, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder, testContext } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { openTerminal } from '../support/terminal.ts';
import { changesOf, ftpDeploy } from './support.ts';

const { applyExcludeFilter } = createRequire(import.meta.url)('@samkirkland/ftp-deploy/dist/utilities.js');
const STATE = '.ftp-deploy-sync-state.json';
const WORKFLOW = '.github/workflows/deploy.yml';

const workflowOf = (inputs, top = '') => `on: push
${top}
jobs:
  web:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: SamKirkland/FTP-Deploy-Action@v4.3.5
        with:
${inputs.trim().replace(/^/gm, '          ')}
`;

async function imported(files) {
  const cwd = tempFolder();
  writeTree(cwd, files);
  const result = await importSetup({ dryRun: true }, testContext({ cwd }));
  return { ...result, config: JSON.parse(result.text) };
}

describe('import', () => {
  test('secrets keep their names, a written password becomes a variable, and ftps is explicit TLS', async () => {
    const live = `server: \${{ secrets.HOST }}\nusername: \${{ env.LOGIN }}\npassword: \${{ secrets['FTP_PASS'] }}\nprotocol: ftps\nserver-dir: /www/\nlocal-dir: \${{ github.workspace }}/dist/\ntimeout: 60000`;
    const old =
      'server: a.test\nusername: 007\npassword: 0123\nprotocol: ftps-legacy\nsecurity: loose\nserver-dir: ./${{ github.ref_name }}/\nexlude: x';
    const { config, variables, notCarried, text } = await imported({
      '.github/workflows/live.yml': workflowOf(live, 'env:\n  LOGIN: me'),
      '.github/workflows/old.yaml': workflowOf(old).replaceAll('\n', '\r\n'),
      '.github/workflows/test.yml': 'not: [yaml',
    });
    expect(config).toEqual({
      '*': { tracker: 'folder', exclude: ['**/.git*', '**/.git*/**', '**/node_modules/**'] },
      live: { connection: 'ftpes://${HOST}//www', user: 'me', password: '${FTP_PASS}', timeout: 60, source: 'dist' },
      old: { connection: 'ftps://a.test/${OLD_SERVER_DIR}', user: '007', password: '${OLD_PASSWORD}', insecure: true },
    });
    expect(text).not.toContain('0123');
    expect(variables).toEqual(['HOST', 'FTP_PASS', 'OLD_SERVER_DIR', 'OLD_PASSWORD']);
    expect(notCarried).toContainEqual(expect.stringContaining('Did you mean "exclude"'));
  });

  test.each([
    ['server: a\nexclude: ${{ vars.LIST }}', /"exclude" is known only.*more would be deployed/],
    ['server: a\nlocal-dir: ${{ matrix.site }}/', /"local-dir" is known only/],
    ['server: a\nexclude: "*.!(php)"', /has no counterpart/],
    ['ftp-server: a', /version 3/],
    ['server: a\npassword: "hunter2\n x: [', /^(?!.*hunter2).*deploy.yml, line \d+: this is not valid YAML/s],
  ])('stops at %j', async (inputs, message) => {
    await expect(imported({ [WORKFLOW]: workflowOf(inputs) })).rejects.toThrow(message);
  });
});

test('its exclude list leaves out the same files here, and what is in a folder that it would not make', () => {
  const joined = (parts, maxLength) =>
    fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength }).map((names) => names.join('/'));
  const glob = fc
    .tuple(fc.constantFrom('', '', '!'), joined(['a', 'b', '*', '**', '.*', '*.x', '{a,.c}'], 3))
    .map((parts) => parts.join(''));
  const holds = (globs, path) => {
    const excludes = (each, isFolder) => !applyExcludeFilter({ path: each, isDirectory: () => isFolder }, globs);
    const ours = matcher(translateExcludes(globs, '').exclude)(path);
    const inExcludedFolder = ancestorsOf(path).some((folder) => excludes(folder, true));
    return excludes(path, false) ? ours : !ours || inExcludedFolder;
  };
  fc.assert(fc.property(fc.array(glob, { minLength: 1, maxLength: 3 }), joined(['a', 'b', '.c', 'd.x'], 4), holds), {
    seed: 3,
    numRuns: 3000,
  });
  const isExcluded = matcher(translateExcludes(['vendor/**', '!vendor/a/b/**'], '').exclude);
  expect(['vendor/x', 'vendor/a/x', 'vendor/a/b/c/x'].map((path) => isExcluded(path))).toEqual([true, true, false]);
});

test.each(['{"data": [', '{}', '{"data": [{"type": "file", "name": "../x", "hash": "00"}]}'])(
  'the record %s is refused',
  (text) => {
    expect(() => parseSyncState(text, 'state')).toThrow("can't be adopted");
  },
);

describe.skipIf(lacksServers('vsftpd'))('after the real FTP-Deploy-Action', () => {
  let host = null;
  let port = 0;
  beforeAll(async () => {
    host = createHost();
    ({ port } = await startVsftpd(host));
  });
  afterAll(() => host?.stop());

  async function deployed({ stateName = STATE, logs = false } = {}) {
    const { name, root } = host.newFolder();
    const exclude = ['**/.git*', '**/.git*/**', 'config.php', 'private/**', 'logs/*.log'];
    const inputs = `server: ${host.address}\nport: ${port}\nusername: ${USER}\npassword: \${{ secrets.FTP_PASSWORD }}\nserver-dir: ${name}/\nstate-name: ${stateName}\nexclude: |\n  ${exclude.join('\n  ')}`;
    const site = { 'index.php': '1', same: 's', 'old/a': 'a', 'config.php': 'dev', 'private/plans': 'p' };
    const repo = testRepo({ ...site, '.gitignore': 'local.ini\n', [WORKFLOW]: workflowOf(inputs) });
    mkdirSync(join(repo.folder, 'cache'));
    if (logs) writeTree(repo.folder, { 'logs/a.log': '' });
    await ftpDeploy(repo.folder, host, port, { 'server-dir': `${name}/`, exclude, 'state-name': stateName });
    rmSync(join(repo.folder, stateName));
    writeTree(root, { 'config.php': 'live', 'old/upload': 'u' });
    const place = { cwd: repo.folder, env: { ...repo.env, FTP_PASSWORD: PASSWORD, ENMUSTER_PASSWORD: PASSWORD } };
    const run = (...args) => runCli([...args, '--json'], place);
    const live = () => readTree(root, ['.enmuster', '.enmuster-my-state', stateName]);
    return { repo, root, place, run, live, url: `ftp://${USER}@${host.address}:${port}/${name}` };
  }

  test.each([STATE, 'my.state'])('import, and the first push sends only the difference from %s', async (stateName) => {
    const { repo, root, run, live } = await deployed({ stateName, logs: true });
    repo.commit({ 'index.php': '2', old: null, new: 'n' });
    expect((await run('push')).stderr).toContain('git enmuster import ftp-deploy-action');
    expect((await run('import')).json.results[0]).toMatchObject({
      from: 'ftp-deploy-action',
      variables: ['FTP_PASSWORD'],
    });
    const pushed = await run('push');
    expect(changesOf(pushed)).toEqual(['add new', 'delete old/a', 'update index.php']);
    expect(pushed.stderr).toMatch(/--yes\s+removes/);
    expect(live()).toEqual({ 'index.php': '2', same: 's', new: 'n', 'config.php': 'live', 'old/upload': 'u' });
    expect((await run('rollback')).code).toBe(0);
    expect(live()).toMatchObject({ 'index.php': '1', 'old/a': 'a' });
    expect(existsSync(join(root, stateName))).toBe(true);
    await run('push', '--yes');
    expect(existsSync(join(root, stateName))).toBe(false);
  });

  test('a hot fix stops the push, and so does a file that the checkout never had', async () => {
    const { repo, root, run } = await deployed();
    await run('import');
    writeTree(root, { 'index.php': 'fix' });
    repo.commit({ 'index.php': '2', 'local.ini': 'mine' });
    expect((await run('push')).json.errors).toMatchObject([{ kind: 'confirmation', paths: ['local.ini'] }]);
    rmSync(join(repo.folder, 'local.ini'));
    expect((await run('push')).json.errors).toMatchObject([{ kind: 'edited', paths: ['index.php'] }]);
  });

  test.each(['is here', 'is gone'])(
    'with no import, what it held back stops a first push, if the workflow %s',
    async (where) => {
      const { repo, run, live, url } = await deployed();
      const before = live();
      repo.commit({ new: 'n', ...(where === 'is gone' && { '.github': null }) });
      const stop = [{ kind: 'confirmation', paths: ['config.php', 'private/plans'] }];
      expect((await run('push', url, '--dry-run')).json.errors).toMatchObject(stop);
      expect((await run('catchup', url, '--verify')).code).toBe(0);
      expect((await run('push', url, '--yes')).json.errors).toMatchObject(stop);
      expect(live()).toEqual(before);
      writeTree(repo.folder, { '.enmusterignore': 'config.php\nprivate/\n' });
      expect(changesOf(await run('push', url))).toContain('add new');
      expect(live()).toEqual({ ...before, new: 'n' });
    },
  );

  test('a log that git-ftp left earlier is passed over', async () => {
    const { repo, root, run } = await deployed();
    writeTree(root, { '.git-ftp.log': '1'.repeat(40) });
    utimesSync(join(root, '.git-ftp.log'), 1e9, 1e9);
    await run('import');
    repo.commit({ same: null });
    expect(changesOf(await run('push'))).toEqual(['delete same']);
    expect(readFileSync(join(root, '.git-ftp.log'), 'utf8')).toBe('1'.repeat(40));
  });

  test.skipIf(lacks('tmux'))('on a terminal it offers to remove the record', async () => {
    const { repo, root, run, place } = await deployed();
    await run('import');
    repo.commit({ same: 't' });
    const terminal = openTerminal(place);
    terminal.run('enmuster push');
    await terminal.shows(/Remove\s+it\?/);
    terminal.press('y');
    await terminal.shows(/exit 0\./);
    expect(existsSync(join(root, STATE))).toBe(false);
  });
});
