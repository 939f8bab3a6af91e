import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startVsftpd } from '../servers/ftp.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { runCli, startCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { releasedCommand } from '../support/release.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { changesOf } from './support.ts';

const SITE = { 'index.html': 'one', 'old.txt': 'old', 'css/a.css': 'a', 'same.txt': 'same' };

describe.skipIf(lacksServers('vsftpd', 'sshd', 'git-ftp', 'curl'))('beside the real git-ftp', () => {
  let host = null;
  let server = null;
  beforeAll(async () => {
    host = createHost();
    server = `${host.address}:${(await startVsftpd(host)).port}`;
  });
  afterAll(() => host?.stop());

  function setUp(files = SITE, settings = {}) {
    const repo = testRepo(files);
    const { name, root } = host.newFolder();
    const all = { url: `ftp://${server}/${name}`, user: USER, password: PASSWORD, ...settings };
    for (const [key, value] of Object.entries(all)) if (value) repo.git('config', `git-ftp.${key}`, value);
    const place = { cwd: repo.folder, env: repo.env };
    const attempt = (action, ...args) => runCli([action, '--json', ...args], place);
    const tryGitFtp = (...args) => spawnSync('git-ftp', args, { ...place, encoding: 'utf8' });
    return {
      ...{ repo, name, root, place, attempt, tryGitFtp },
      live: () => readTree(root, ['.enmuster', '.git-ftp.log']),
      log: () => readFileSync(join(root, '.git-ftp.log'), 'utf8').trim(),
      gitFtp(...args) {
        const { status, stdout, stderr } = tryGitFtp(...args);
        expect(status, stdout + stderr).toBe(0);
        return stdout;
      },
      async enmuster(...args) {
        const result = await attempt(...args);
        expect(result.code, result.stderr).toBe(0);
        return result;
      },
    };
  }

  test('we carry on with only the changes, git-ftp carries on after us, and we after it', async () => {
    const { repo, gitFtp, enmuster, attempt, live, log } = setUp();
    gitFtp('init');
    const first = log();
    expect((await attempt('init')).code).toBe(2);
    const second = repo.commit({ 'index.html': 'two', 'old.txt': null, 'new.txt': 'new' });
    expect((await enmuster('status')).json.results[0].deployedCommit).toBe(first);
    await enmuster('push', '-D');
    expect(log()).toBe(first);
    expect(changesOf(await enmuster('push'))).toEqual(['add new.txt', 'delete old.txt', 'update index.html']);
    expect(log()).toBe(second);

    repo.commit({ 'css/a.css': 'theirs', 'new.txt': null, 'theirs.txt': 'theirs' });
    expect(gitFtp('push')).toContain('3 files to sync');
    const fourth = repo.commit({ 'css/a.css': 'a', 'new.txt': 'new', 'theirs.txt': null });
    expect(changesOf(await enmuster('push'))).toEqual(['add new.txt', 'delete theirs.txt', 'update css/a.css']);
    expect(live()).toEqual(readTree(repo.folder));
    expect(log()).toBe(fourth);
    expect(gitFtp('push')).toContain('up-to-date');
  });

  test('a rollback undoes the first push, and takes the log back too', async () => {
    const { repo, gitFtp, enmuster, live, log } = setUp();
    gitFtp('init');
    const first = log();
    repo.commit({ 'index.html': 'two', 'old.txt': null });
    await enmuster('push');
    await enmuster('rollback');
    expect([live(), log()]).toEqual([SITE, first]);
  });

  test('a hot fix from before the take-over stops the push, and a file that was removed is left until it changes', async () => {
    const { repo, root, gitFtp, enmuster, attempt, live } = setUp();
    gitFtp('init');
    writeTree(root, { 'index.html': 'fix', 'same.txt': null, 'css/a.css': null });
    repo.commit({ 'index.html': 'two' });
    expect((await attempt('push')).code).toBe(11);
    expect(live()['index.html']).toBe('fix');
    const forced = await enmuster('push', '-f');
    expect(changesOf(forced)).toEqual(['update index.html']);
    expect(forced.json.warnings).toMatchObject([
      { message: expect.stringMatching(/Missing on the host.*css\/a.css, same.txt/) },
    ]);
    expect(changesOf(await enmuster('push', 'default', '--all', '--', 'css/a.css'))).toEqual(['update css/a.css']);
    repo.commit({ 'same.txt': 'new' });
    await enmuster('push');
    expect(live()).toEqual(readTree(repo.folder));
  });

  test("a colleague's commit that we lack stops the push until it is forced", async () => {
    const { repo, root, gitFtp, enmuster, attempt, live } = setUp();
    gitFtp('init');
    await enmuster('push');
    writeTree(root, { '.git-ftp.log': `${'1'.repeat(40)}\n`, 'index.html': 'theirs', 'old.txt': null });
    expect(await attempt('push')).toMatchObject({ code: 8, stderr: expect.stringContaining('1111111') });
    expect(changesOf(await enmuster('push', '--force'))).toEqual(['add old.txt', 'update index.html']);
    expect(live()).toEqual(readTree(repo.folder));
  });

  test('a first push that lacks the logged commit stops, unless the clone is shallow: that compares by content', async () => {
    const { repo, root, place, gitFtp, attempt } = setUp();
    gitFtp('init');
    writeFileSync(join(root, '.git-ftp.log'), '2'.repeat(40));
    repo.commit({ 'index.html': 'two' });
    expect(await attempt('push')).toMatchObject({ code: 8, stderr: expect.stringContaining('2222222') });
    const cwd = tempFolder();
    repo.git('clone', '--depth=1', `file://${repo.folder}`, cwd);
    const result = await runCli(['push', '--json', '-u', USER, '-p', PASSWORD, repo.git('config', 'git-ftp.url')], {
      ...place,
      cwd,
    });
    expect(changesOf(result)).toEqual(['update index.html']);
    expect(result.stderr).toContain('compared by content');
  });

  test('CRLF line ends from core.autocrlf are no edit, and a hot fix among them still is', async () => {
    const { repo, root, gitFtp, enmuster, attempt, live } = setUp({ a: '1\n2\n', b: '1\n', c: '1\n' });
    repo.git('config', 'core.autocrlf', 'true');
    writeTree(repo.folder, { a: null, b: null, c: null });
    repo.git('checkout', '.');
    gitFtp('init');
    expect(live().a).toBe('1\r\n2\r\n');
    writeTree(root, { c: '7\r\n' });
    repo.commit({ a: '3\r\n' });
    await enmuster('push');
    expect(live()).toEqual({ a: '3\n', b: '1\n', c: '7\r\n' });
    repo.commit({ b: '2\r\n', c: '2\r\n' });
    expect((await attempt('push')).json.errors).toMatchObject([{ kind: 'edited', paths: ['c'] }]);
  });

  test.each(['git-ftp', 'the last release'])(
    'repositories that share a folder by their logs keep apart, after %s',
    { timeout: FIRST_USE_TIMEOUT },
    async (first) => {
      const one = setUp({ a: '1' }, { deployedsha1file: '.one.log' });
      const url = one.repo.git('config', 'git-ftp.url');
      const other = setUp({ b: '1' }, { deployedsha1file: '.other.log', url });
      for (const each of [one, other]) each.gitFtp('init');
      if (first === 'the last release') {
        one.repo.commit({ a: '0' });
        expect((await runCli(['push'], { ...one.place, command: releasedCommand() })).code).toBe(0);
      }
      for (const text of ['2', '3']) {
        one.repo.commit({ a: text });
        other.repo.commit({ b: text });
        expect(changesOf(await other.enmuster('push', '-f'))).toEqual(['update b']);
        expect(changesOf(await one.enmuster('push', '-f'))).toEqual(['update a']);
      }
      expect((await one.enmuster('history')).json.results[0].deploys).toHaveLength(first === 'git-ftp' ? 3 : 4);
      await other.enmuster('import');
      other.place.env.DEFAULT_PASSWORD = PASSWORD;
      await other.enmuster('rollback');
      expect(one.live()).toMatchObject({ a: '3', b: '2' });
    },
  );

  test("-b takes the branch's own ignore file and configuration", async () => {
    const { repo, enmuster, live } = setUp({ 'www/a': '1', 'www/b': '1', '.git-ftp-ignore': 'www/b\n' });
    repo.git('checkout', '-b', 'live');
    repo.commit({
      'www/dump': 'rows',
      '.git-ftp-ignore': 'www/dump\n',
      '.git-ftp-config': '[git-ftp]\nsyncroot = www\n',
    });
    repo.git('checkout', 'main');
    await enmuster('push', '-b', 'live');
    expect(live()).toEqual({ a: '1', b: '1' });
  });

  test('with no import, a first push stops at what its ignore file held back', async () => {
    const { repo, gitFtp, attempt } = setUp({ a: '1', 'db/dump': 'rows', '.git-ftp-ignore': 'db/*\n' });
    gitFtp('init');
    const site = { connection: repo.git('config', 'git-ftp.url'), user: USER, password: PASSWORD };
    writeTree(repo.folder, { '.enmuster.env': JSON.stringify({ site }) });
    expect((await attempt('push', '--yes')).json.errors).toMatchObject([{ exitCode: 12, paths: ['db/dump'] }]);
    repo.git('config', '--remove-section', 'git-ftp');
    repo.commit({ '.git-ftp-ignore': null, 'db/dump': 'more rows' });
    expect((await attempt('push', '--yes')).json.errors).toMatchObject([{ exitCode: 12, paths: ['db/dump'] }]);
  });

  /** Sets a project up twice, and deploys two commits of it: with git-ftp, and with us. Both hosts must agree. */
  async function expectSameSite(files, settings, prepare, expected) {
    for (const tool of ['gitFtp', 'enmuster']) {
      const site = setUp(files, settings);
      prepare(site.repo);
      await site[tool]('init');
      site.repo.commit({ 'notes.txt': 'more' });
      await site[tool]('push');
      const { 'notes.txt': _, '.gitignore': __, '.git-ftp-include': ___, ...live } = site.live();
      expect(live, tool).toEqual(expected(site.repo));
    }
  }

  test('only the included part of an ignored syncroot goes', async () => {
    const files = { '.gitignore': 'dist/\n', '.git-ftp-include': '!dist/css/\n', 'dist/css/a': 'a', 'dist/map': 'm' };
    await expectSameSite(
      files,
      { syncroot: 'dist' },
      () => {},
      () => ({ 'css/a': 'a' }),
    );
    const { enmuster, place, live } = setUp(files, { syncroot: 'dist' });
    await enmuster('import');
    place.env.DEFAULT_PASSWORD = PASSWORD;
    await enmuster('push');
    expect(live()).toEqual({ 'css/a': 'a' });
  });

  test('an included file goes as pre-ftp-push left it, and bash runs a hook with no #! line', async () => {
    const files = {
      '.gitignore': 'version\n',
      '.git-ftp-include': '!version\n',
      '.git-ftp-ignore': 'notes.txt\n.git*\n',
      version: 'old',
    };
    const hook = { text: '[[ -n $3 ]] && printf %s "${3:0:40}" > version\n', mode: 0o755 };
    await expectSameSite(
      files,
      {},
      ({ folder }) => writeTree(folder, { '.git/hooks/pre-ftp-push': hook }),
      ({ git }) => ({ version: git('rev-parse', 'HEAD') }),
    );
  });

  test('a tracked file that is included goes as it was filled in under assume-unchanged', async () => {
    const fillIn = ({ folder, git }) => {
      git('update-index', '--assume-unchanged', 'config.php');
      writeTree(folder, { 'config.php': 'real' });
    };
    const files = { 'config.php': 'sample', '.git-ftp-include': '!config.php\n' };
    await expectSameSite(files, {}, fillIn, () => ({ 'config.php': 'real' }));
    const { repo, gitFtp, enmuster, place, live } = setUp(files);
    fillIn(repo);
    gitFtp('init');
    await enmuster('import');
    place.env.DEFAULT_PASSWORD = PASSWORD;
    await enmuster('push', '--all');
    expect(live()['config.php']).toBe('real');
  });

  test('a link may leave the syncroot, but not the repository', async () => {
    const link = ({ folder, commit }, target = '../shared/lib.php') => {
      symlinkSync(target, join(folder, 'www/lib.php'));
      commit();
    };
    const files = { 'www/a': '1', 'shared/lib.php': 'lib' };
    await expectSameSite(files, { syncroot: 'www' }, link, () => ({ a: '1', 'lib.php': 'lib' }));
    for (const target of ['../../outside', '../.git/config']) {
      const { repo, attempt } = setUp(files, { syncroot: 'www' });
      link(repo, target);
      expect((await attempt('push')).code).toBe(10);
    }
  });

  test('its ignore and include files choose the same files, before and after import', async () => {
    const tracked = [
      'index.php',
      'a.txt',
      'deep/b.txt',
      'config/c.php',
      'deep/config/d.php',
      'lib/x/test1.js',
      'src/s.scss',
      'docs/e.md',
    ];
    const files = {
      ...Object.fromEntries(tracked.map((path) => [`www/${path}`, path])),
      'outside.php': '',
      '.gitignore': 'vendor\n*.css\nVERSION\nsecret\n',
      '.git-ftp-ignore':
        '# notes\r\n*.txt\r\nwww/config/*\r\n\r\nwww/lib*test[0-9].js\r\nwww/docs\r\n*/vendor/*.md\r\n',
      '.git-ftp-include': '!www/VERSION\nwww/s.css:src/s.scss\nwww/vendor/:/outside.php\n',
    };
    const theirs = setUp(files, { syncroot: 'www' });
    const { repo } = theirs;
    writeTree(join(repo.folder, 'www'), {
      VERSION: '1',
      's.css': 'css',
      'vendor/p/v.php': 'v',
      'vendor/p/r.md': '',
      secret: '',
    });
    theirs.gitFtp('init');
    expect(Object.keys(theirs.live())).toHaveLength(7);

    const [direct, imported] = [host.newFolder(), host.newFolder()];
    await theirs.enmuster('push', `${server}/${direct.name}`);
    expect(readTree(direct.root)).toEqual(theirs.live());
    writeTree(repo.folder, { 'www/vendor/p/v.php': 'v2' });
    expect(changesOf(await theirs.enmuster('push'))).toEqual(['update vendor/p/v.php']);

    await theirs.enmuster('import');
    await theirs.enmuster('push', `ftp://${USER}:${PASSWORD}@${server}/${imported.name}`);
    expect(readTree(imported.root)).toEqual(theirs.live());
  });

  test('an included file that was not built is deleted only with its trigger, and a folder never', async () => {
    const files = {
      a: '',
      's.scss': '1',
      '.gitignore': 'vendor\n*.css\n',
      '.git-ftp-include': 's.css:s.scss\nvendor/:a\n',
    };
    const { repo, enmuster, attempt, live } = setUp(files);
    writeTree(repo.folder, { 's.css': 'css', 'vendor/v': 'v' });
    await enmuster('push');
    writeTree(repo.folder, { 's.css': null, vendor: null });
    expect((await attempt('push')).code).toBe(10);
    repo.commit({ 's.scss': null });
    await enmuster('push');
    expect(live()).toEqual({ a: '', 'vendor/v': 'v' });
  });

  test('a syncroot that Git ignores is deployed if it is included', async () => {
    const { repo, gitFtp, enmuster, live } = setUp(
      { '.gitignore': 'dist\n', '.git-ftp-include': '!dist/\n' },
      { syncroot: 'dist' },
    );
    writeTree(repo.folder, { 'dist/a': 'a', 'dist/b': 'b' });
    gitFtp('init');
    writeTree(repo.folder, { 'dist/a': 'a2' });
    expect(changesOf(await enmuster('push'))).toEqual(['update a']);
    expect(live()).toEqual({ a: 'a2', b: 'b' });
  });

  test('its hooks get the same arguments and input from us as from it', async () => {
    const { repo, root, gitFtp, enmuster } = setUp({ 'www/a': '1', 'www/b': '' }, { syncroot: 'www' });
    gitFtp('init');
    const first = repo.git('rev-parse', 'HEAD');
    const hook = (rest) => ({ text: `#!/bin/sh\n{ echo "$@"; ${rest} } >> .git/heard\n`, mode: 0o755 });
    writeTree(repo.folder, { '.git/hooks/pre-ftp-push': hook('cat;'), '.git/hooks/post-ftp-push': hook('') });
    const heard = () => {
      const text = readFileSync(join(repo.folder, '.git/heard'), 'utf8');
      rmSync(join(repo.folder, '.git/heard'));
      return text;
    };
    repo.commit({ 'www/a': '2', 'www/b': null, 'www/d': 'd' });
    gitFtp('push');
    const expected = heard();
    writeTree(root, { a: '1', b: '', d: null, '.git-ftp.log': first });
    host.own(root);
    await enmuster('push');
    expect(heard()).toBe(expected);
    expect(expected).toContain('A www/a\0A www/d\0D www/b\0');
  });

  test('a failing hook counts as its flags say', async () => {
    const { repo, enmuster, attempt, live } = setUp();
    const failing = { text: '#!/bin/sh\necho no way; exit 1', mode: 0o755 };
    writeTree(repo.folder, { '.git/hooks/pre-ftp-push': failing, '.git/hooks/post-ftp-push': failing });
    await enmuster('push', '-D');
    expect(await attempt('push')).toMatchObject({ code: 9, stderr: expect.stringContaining('no way') });
    expect(live()).toEqual({});
    expect((await enmuster('push', '--no-verify', '--auto-init')).stderr).toContain('post-ftp-push');
    repo.commit({ a: '1' });
    expect((await attempt('push', '--no-verify', '--enable-post-errors')).code).toBe(9);
    repo.commit({ a: '2' });
    await enmuster('push', '--no-verify', '--enable-post-errors', '--no-post-hooks');
  });

  test('its lock stops us, until it goes or is forced', async () => {
    const { repo, root, place, gitFtp, enmuster, attempt, live } = setUp();
    gitFtp('init');
    const lock = () => writeTree(root, { 'git-ftp.lck': `${'3'.repeat(40)}\\nops@build on Sun, 20 Dec\n` });
    lock();
    repo.commit({ a: '1' });
    expect(await attempt('push')).toMatchObject({ code: 7, stderr: expect.stringContaining('for ops@build on Sun') });
    await enmuster('status');
    const waiting = startCli(['push', '--wait', '100'], place);
    await expect.poll(() => waiting.output.stderr, { timeout: 60_000 }).toContain('Waiting for git-ftp');
    rmSync(join(root, 'git-ftp.lck'));
    expect((await waiting.done).code).toBe(0);
    lock();
    repo.commit({ a: '2' });
    await enmuster('push', '-f');
    expect(live()).toEqual(readTree(repo.folder));
  });

  test('-l writes its lock file, and removes it after a failure too', async () => {
    const { repo, name, root, gitFtp, enmuster, attempt } = setUp();
    gitFtp('init');
    repo.commit({ a: '1' });
    const connection = `ftp://${USER}:${PASSWORD}@${server}/${name}`;
    writeTree(repo.folder, { '.enmuster.env': JSON.stringify({ site: connection }) });
    const traced = await enmuster('push', '-l', '-vv');
    expect(traced.stderr).toMatch(/STOR \S*git-ftp\.lck/);
    expect(existsSync(join(root, 'git-ftp.lck'))).toBe(false);
    repo.commit({ 'css/a.css': 'b' });
    spawnSync('chmod', ['555', join(root, 'css')]);
    expect((await attempt('push', '-l')).code).toBe(4);
    expect(existsSync(join(root, 'git-ftp.lck'))).toBe(false);
  });

  test('scopes, and flags in place of settings', async () => {
    const { repo, name, root, gitFtp, enmuster, attempt, live, place } = setUp(SITE, { url: '', password: 'wrong' });
    expect((await attempt('push')).code).toBe(3);
    const url = `ftp://${AWKWARD_USER}:${AWKWARD_PASSWORD}@${server}/${name}`;
    await enmuster('add-scope', 'main', url);
    gitFtp('add-scope', 'theirs', url);
    const scope = (key) => repo.git('config', '--get-regexp', `^git-ftp.${key}\\.`).replaceAll(`.${key}.`, '');
    expect(scope('main')).toBe(scope('theirs'));
    expect((await attempt('push', '-s', 'mian')).stderr).toContain('Did you mean "main"?');
    expect(await runCli(['push', '-n', '-s'], { ...place, cwd: join(repo.folder, 'css') })).toMatchObject({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(live()).toEqual(SITE);
    await enmuster('remove-scope', 'main');
    expect((await attempt('remove-scope', 'main')).code).toBe(8);

    repo.git('branch', 'other');
    repo.commit({ 'css/a.css': 'later' });
    const flags = [
      '-u',
      AWKWARD_USER,
      '-p',
      AWKWARD_PASSWORD,
      '-b',
      'other',
      '--syncroot',
      'css',
      '--remote-root',
      name,
    ];
    const { stderr } = await enmuster(
      'push',
      ...flags,
      '--cacert',
      host.certificate,
      '--disable-epsv',
      '-vv',
      `ftpes://${server}/sub`,
    );
    expect(readTree(join(root, 'sub'))).toEqual({ 'a.css': 'a' });
    expect(stderr).not.toMatch(/> EPSV|§/);
    const again = await enmuster(
      'push',
      '-a',
      '-A',
      '--password-command',
      `echo ${PASSWORD}`,
      '-vv',
      `${server}/${name}`,
    );
    expect(changesOf(again)).toHaveLength(4);
    expect(again.stderr).toMatch(/PORT|EPRT/);
  });

  test('-c names the commit to start from', async () => {
    const { repo, root, enmuster } = setUp();
    writeTree(root, SITE);
    host.own(root);
    repo.commit({ 'old.txt': null });
    expect(changesOf(await enmuster('push', '-c', 'HEAD~'))).toEqual(['delete old.txt']);
  });

  test('after import, a log with a name of its own is adopted and kept current', async () => {
    const { repo, root, place, gitFtp, enmuster, attempt } = setUp(SITE, { deployedsha1file: 'REVISION' });
    gitFtp('init');
    const { json } = await enmuster('import');
    expect(json.results[0].variables).toEqual(['DEFAULT_PASSWORD']);
    expect(readFileSync(join(repo.folder, '.enmuster.env'), 'utf8')).not.toContain(PASSWORD);
    place.env.DEFAULT_PASSWORD = PASSWORD;
    const commit = repo.commit({ 'index.html': 'two' });
    const { ino } = statSync(join(root, 'same.txt'));
    expect(changesOf(await enmuster('push'))).toEqual(['update index.html']);
    expect(statSync(join(root, 'same.txt')).ino).toBe(ino);
    expect(readFileSync(join(root, 'REVISION'), 'utf8')).toBe(`${commit}\n`);
    expect(await attempt('push', '-n')).toMatchObject({ code: 2, stderr: expect.stringMatching(/--dry-run.*--quiet/) });
  });

  test('over SFTP, its absolute and home paths lead to the same folders', async () => {
    const { port } = await startSshd(host);
    for (const pathOf of [({ root }) => root, ({ name }) => `/~/${name}`]) {
      const site = setUp(SITE, { insecure: '1' });
      site.repo.git('config', 'git-ftp.url', `sftp://${host.address}:${port}${pathOf(site)}`);
      site.gitFtp('init');
      const commit = site.repo.commit({ 'index.html': 'two' });
      expect(changesOf(await site.enmuster('push'))).toEqual(['update index.html']);
      expect(site.log()).toBe(commit);
    }
  });

  test('pull and snapshot take its set-up and flags', async () => {
    const { repo, name, root, gitFtp, enmuster, log } = setUp();
    gitFtp('init');
    writeTree(root, { 'index.html': 'fix' });
    await enmuster('pull');
    expect(readTree(repo.folder)['index.html']).toBe('fix');
    expect(log()).toBe(repo.git('rev-parse', 'HEAD'));

    repo.git('config', 'git-ftp.no-commit', '1');
    writeTree(root, { 'index.html': 'later' });
    expect((await enmuster('pull')).json.results[0].merge).toBe('staged');

    const other = host.newFolder();
    writeTree(other.root, { a: name });
    const copy = join(tempFolder(), 'copy');
    await enmuster('snapshot', '-n', '-u', USER, '-p', PASSWORD, `ftp://${server}/${other.name}`, copy);
    expect(readTree(copy)).toMatchObject({ a: name, '.enmuster.env': expect.not.stringContaining(PASSWORD) });
  });

  test('where it left no log, later pushes ask the host nothing about it', async () => {
    const { repo, enmuster } = setUp();
    expect((await enmuster('push', '-vv')).stderr).toContain('.git-ftp.log');
    repo.commit({ a: '' });
    expect((await enmuster('push', '-vv')).stderr).not.toMatch(/git-ftp\.l|creep/);
  });
});
