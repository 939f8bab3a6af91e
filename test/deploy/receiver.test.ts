import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parse } from 'jsonc-parser';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { addReceiver, CLIENT_KEY, frontOf, newKey, RECEIVER_FILE } from '../servers/receiver.ts';
import { startSshd } from '../servers/ssh.ts';
import { runCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';

const skip = lacksApache() || lacksServers('vsftpd', 'sshd');
const FILES = { 'index.php': '<?php echo "one";', 'css/site.css': 'body {}' };
const isOwn = (path) => /(^|\/)(\.enmuster|enmuster-[0-9a-f]{32}\.php)/.test(path);
const filesIn = (root) => Object.fromEntries(Object.entries(readTree(root)).filter(([path]) => !isOwn(path)));
const servers = {};
let host = null;

beforeAll(async () => {
  if (skip) return;
  host = createHost();
  const www = join(host.home, 'www');
  fs.mkdirSync(www);
  host.own(www);
  const php = { 'opcache.validate_timestamps': 0, 'opcache.file_update_protection': 0 };
  servers.web = await startApache(host, { root: www, php });
  servers.confined = await startApache(host, { root: www, php: { open_basedir: www } });
  servers.home = await startApache(host);
  servers.ftp = await startVsftpd(host);
  servers.sftp = await startSshd(host, { sftp: 'only' });
});
afterAll(() => host?.stop());

/** A repository whose target `site` has only a login to a new folder below the web root. */
function project(scheme, { settings = {}, files = FILES, web = servers.web } = {}) {
  const name = `s${randomBytes(4).toString('hex')}`;
  const repo = testRepo({ ...files, '.gitignore': '.enmuster.env' });
  const configFile = join(repo.folder, '.enmuster.env');
  const connection = `${scheme}://${USER}@127.0.0.1:${servers[scheme].port}/www/${name}`;
  const site = { connection, password: '${PASSWORD}', hostKey: servers.sftp.hostKey, ...settings };
  fs.writeFileSync(configFile, `// Our site\n${JSON.stringify({ site }, null, 2)}\n`);
  const env = { ...repo.env, PASSWORD, ENMUSTER_KEY: CLIENT_KEY.privatePem };
  const run = (args, more) => runCli([...args, '--json'], { cwd: repo.folder, env: { ...env, ...more } });
  const ok = async (args, more) => {
    const { json } = await run(args, more);
    expect(json.errors).toEqual([]);
    return { ...json.results[0], warnings: json.warnings.map(({ message }) => message).join('\n') };
  };
  const root = join(host.home, 'www', name);
  const url = `http://127.0.0.1:${web.http}/${name}`;
  return {
    ...{ repo, configFile, root, url, run, ok },
    install: (args = [], more = {}) => ok(['server', 'install', '--url', url, ...args], more),
    settings: () => parse(fs.readFileSync(configFile, 'utf8')).site,
    script: () =>
      join(
        root,
        fs.readdirSync(root).find((file) => file.startsWith('enmuster-')),
      ),
    pems: ({ dataDir }) =>
      fs.readdirSync(join(root, dataDir), { recursive: true }).flatMap((path) => /[^/]+\.pem$/.exec(path) ?? []),
  };
}

describe.skipIf(skip)('server install', () => {
  test.each(['ftp', 'sftp'])('over %s: install, push, upgrade, a colleague, uninstall', async (scheme) => {
    const site = project(scheme);
    const configBefore = fs.readFileSync(site.configFile, 'utf8');
    const homeBefore = fs.readdirSync(host.home);
    expect(await site.install(['--dry-run'])).toMatchObject({ outcome: 'installed', dryRun: true });
    expect([fs.existsSync(site.root), fs.readdirSync(host.home)]).toEqual([false, homeBefore]);

    const installed = await site.install();
    expect(installed).toMatchObject({ outcome: 'installed', addedKeys: ['ci.pem'], scripts: true });
    expect([installed.dataDir, installed.warnings]).toEqual([
      expect.stringMatching(/^\.\.\/\.\.\/\.enmuster/),
      expect.not.stringContaining('web root'),
    ]);
    expect(site.settings()).toMatchObject({ receiver: installed.url, receiverKey: installed.receiverKey });
    expect(await site.ok(['push'], { PASSWORD: 'not needed' })).toMatchObject({ protocol: 'receiver' });
    expect(filesIn(site.root)).toEqual(FILES);

    const text = fs.readFileSync(site.script(), 'utf8');
    fs.writeFileSync(site.script(), text.replace('PROTOCOL = 1', 'PROTOCOL = 0'));
    await site.run(['status']);
    expect((await site.run(['status'])).json.errors[0].hint).toContain('server install');
    expect(await site.ok(['server', 'install'])).toMatchObject({
      outcome: 'upgraded',
      url: installed.url,
      addedKeys: [],
    });
    expect(fs.readFileSync(site.script(), 'utf8')).toBe(text);

    const colleague = { ENMUSTER_KEY: newKey().privatePem };
    expect((await site.run(['push'], colleague)).code).toBe(4);
    expect(await site.ok(['server', 'install'], colleague)).toMatchObject({ outcome: 'unchanged' });
    expect(site.pems(installed)).toHaveLength(2);
    site.repo.commit({ 'index.php': '<?php echo "two";' });
    expect(await site.ok(['push'], colleague)).toMatchObject({ protocol: 'receiver', counts: { updated: 1 } });

    expect((await site.run(['server', 'uninstall'])).code).toBe(12);
    expect((await site.ok(['server', 'uninstall', '--dry-run'])).removed).toHaveLength(2);
    expect(fs.existsSync(site.script())).toBe(true);
    await site.ok(['server', 'uninstall', '--yes']);
    expect(fs.readdirSync(site.root).sort()).toEqual(['.enmuster', 'css', 'index.php']);
    expect([fs.readFileSync(site.configFile, 'utf8'), fs.readdirSync(host.home)]).toEqual([configBefore, homeBefore]);
    expect(await site.ok(['push'])).toMatchObject({ protocol: scheme, outcome: 'unchanged' });
  });

  test('a renewed key takes the place of the old one, and --add-key lets in another', async () => {
    const site = project('ftp', { settings: { client: 'laptop' } });
    const stored = { ENMUSTER_KEY: '' };
    const installed = await site.install([], stored);
    const old = await site.ok(['key', '--private'], stored);
    await site.ok(['key', '--renew', '--yes'], stored);
    writeTree(site.repo.folder, { 'robot.pem': CLIENT_KEY.publicPem });
    await site.ok(['server', 'install', '--add-key', 'robot.pem'], stored);
    expect(site.pems(installed).sort()).toEqual(['laptop.pem', 'robot.pem']);
    const codes = [stored, {}, { ENMUSTER_KEY: old.privateKey }].map(
      async (env) => (await site.run(['status'], env)).code,
    );
    expect(await Promise.all(codes)).toEqual([0, 0, 4]);
  });

  test('where PHP may use no place outside the web root it says so, and no push or clean removes it', async () => {
    const site = project('ftp', { web: servers.confined });
    const homeBefore = fs.readdirSync(host.home);
    const installed = await site.install();
    expect([installed.warnings, fs.readdirSync(host.home)]).toEqual([
      expect.stringContaining('inside the web root'),
      homeBefore,
    ]);
    const [hidden] = fs.readdirSync(join(site.root, installed.dataDir)).filter((name) => name.startsWith('private-'));
    const pages = [
      `${installed.dataDir}/`,
      `${installed.dataDir}/${hidden}/receiver-key.php`,
      `${installed.dataDir}/receiver-key.php`,
    ];
    const texts = await Promise.all(pages.map(async (page) => (await fetch(`${site.url}/${page}`)).text()));
    expect([...texts, fs.readFileSync(site.script(), 'utf8')].join()).not.toMatch(new RegExp(`${hidden}|PRIVATE KEY`));

    await site.ok(['push']);
    await site.ok(['clean', '--yes']);
    const config = fs.readFileSync(site.configFile, 'utf8');
    const { receiver, ...direct } = site.settings();
    fs.writeFileSync(site.configFile, JSON.stringify({ site: direct }));
    await site.ok(['clean', '--yes']);
    fs.writeFileSync(site.configFile, config);
    expect(await site.ok(['push'])).toMatchObject({ protocol: 'receiver', outcome: 'unchanged' });
  });

  test.each([
    ['ftp', () => '/private/state-ftp', () => '/data-ftp'],
    ['sftp', () => `${host.home}/private/state-sftp`, () => `${host.home}/data-sftp`],
    ['ftp', () => '../../private/state-up', () => '../../data-up'],
  ])(
    'over %s: a stateDir and a --data-dir outside the root mean the same to PHP',
    async (scheme, stateDir, dataDir) => {
      const site = project(scheme, { settings: { stateDir: stateDir() } });
      expect(await site.ok(['push'])).toMatchObject({ protocol: scheme });
      await site.install(['--data-dir', dataDir()]);
      expect(fs.existsSync(join(host.home, dataDir().split('/').at(-1)))).toBe(true);
      site.repo.commit({ 'new.txt': 'new' });
      expect(await site.ok(['push'])).toMatchObject({ protocol: 'receiver', firstDeploy: false, counts: { added: 1 } });
      await site.ok(['server', 'uninstall', '--yes']);
      expect(fs.readdirSync(site.root).sort()).toEqual(['css', 'index.php', 'new.txt']);
      expect(fs.existsSync(join(host.home, dataDir().split('/').at(-1)))).toBe(false);
    },
  );

  test('a root that is a link is named as the cause when PHP would climb to another stateDir', async () => {
    const site = project('sftp', { settings: { stateDir: '../state-by-link' } });
    fs.mkdirSync(`${site.root}-real/public`, { recursive: true });
    host.own(`${site.root}-real`);
    fs.symlinkSync(`${site.root}-real/public`, site.root);
    const { json } = await site.run(['server', 'install', '--url', site.url]);
    expect(json.errors).toMatchObject([{ hint: expect.stringContaining('A link on the way') }]);
  });

  test('two sites share a data folder, and one leaving does not disturb the other', async () => {
    const [first, second] = [project('sftp'), project('sftp', { files: { other: 'other' } })];
    for (const site of [first, second]) await site.install(['--data-dir', '../../shared-data']);
    for (const site of [first, second]) await site.ok(['push']);
    expect([filesIn(first.root), filesIn(second.root)]).toEqual([FILES, { other: 'other' }]);
    expect(await first.ok(['server', 'uninstall', '--yes'])).toMatchObject({ kept: '../../shared-data' });
    expect(await second.ok(['push'])).toMatchObject({ protocol: 'receiver' });
  });

  test('finds the script where the URL serves a folder below the target, or one above it', async () => {
    const app = project('sftp', { files: { 'public/index.php': 'x', 'app.php': 'y' } });
    await app.ok(['push']);
    const { url } = await app.ok(['server', 'install', '--url', `${app.url}/public`]);
    expect(url).toContain(`${app.url}/public/enmuster-`);
    expect(fs.readdirSync(app.root).sort()).toEqual(['.enmuster', 'app.php', 'public']);
    expect(await app.ok(['push'])).toMatchObject({ protocol: 'receiver', outcome: 'unchanged' });
    const theme = project('sftp');
    expect((await theme.ok(['server', 'install', '--url', new URL(theme.url).origin])).url).toContain(theme.url);
  });

  test('a wrong URL, or a site that PHP cannot write, fails and leaves nothing behind', async () => {
    const site = project('sftp');
    writeTree(site.root, { mine: 'mine' });
    host.own(site.root);
    const before = [fs.readdirSync(host.home), fs.readFileSync(site.configFile, 'utf8'), ['mine']];
    const now = () => [fs.readdirSync(host.home), fs.readFileSync(site.configFile, 'utf8'), fs.readdirSync(site.root)];
    const wrong = await site.run(['server', 'install', '--url', `${site.url}-not`]);
    expect([wrong.code, wrong.json.errors[0].hint, now()]).toEqual([4, expect.stringContaining('--url'), before]);
    const setUp = `mount --bind ${site.root} ${site.root}; mount -o remount,bind,ro ${site.root}`;
    const { http } = await startApache(host, { root: site.root, setUp });
    const readOnly = await site.run(['server', 'install', '--url', `http://127.0.0.1:${http}`]);
    expect([readOnly.json.errors[0].message, now()]).toEqual(["PHP cannot write in the site's root.", before]);
  });

  test('bad arguments are refused before any change', async () => {
    const site = project('sftp', { settings: { live: true } });
    const install = async (...args) => (await site.run(['server', 'install', ...args])).code;
    const codes = [
      install(),
      install('--url', 'example.com'),
      install('--url', site.url, '--data-dir', '..'),
      install('--url', site.url, '--data-dir', 'data'),
      install('--url', site.url, '--web-root', '../x'),
      install('--url', site.url, '--yes'),
    ];
    expect([await Promise.all(codes), fs.existsSync(site.root)]).toEqual([[3, 2, 2, 2, 2, 12], false]);
    expect(await install('--url', site.url, '--live', '--data-dir', '../../www')).toBe(2);
  });
});

describe.skipIf(skip)('pushing through a receiver', () => {
  test('falls back with a warning when it is gone, shares state with that route, and never when it is an impostor', async () => {
    const site = project('ftp');
    const { dataDir } = await site.install();
    await site.ok(['push']);
    writeTree(site.root, { '.htaccess': 'Require all denied' });
    site.repo.commit({ 'index.php': 'two', 'css/site.css': null });
    const fallen = await site.ok(['push']);
    expect(fallen).toMatchObject({ protocol: 'ftp', counts: { added: 0, updated: 1, deleted: 1 } });
    expect(fallen.warnings).toContain("can't be reached");
    writeTree(site.root, { '.htaccess': null });
    expect(await site.ok(['push'])).toMatchObject({ protocol: 'receiver', outcome: 'unchanged' });
    expect(await site.ok(['rollback', '--yes'])).toMatchObject({ protocol: 'receiver' });
    expect(filesIn(site.root)).toEqual(FILES);

    const keyFile = fs
      .readdirSync(join(site.root, dataDir), { recursive: true })
      .find((path) => path.endsWith('key.php'));
    fs.writeFileSync(join(site.root, dataDir, keyFile), newKey().privatePem);
    const { code, json } = await site.run(['push']);
    expect([code, json.errors[0].message, filesIn(site.root)]).toEqual([4, expect.stringContaining('pinned'), FILES]);
  });

  test('its URL works alone, runs scripts, and shows no name or content on plain HTTP', async () => {
    const site = addReceiver(host, servers.home);
    const noise = randomBytes(100_000);
    site.put({ 'tell-tale-project/tell-tale-instance': site.root }, site.data);
    const repo = testRepo({
      'tell-tale-folder/tell-tale-name.txt': 'tell-tale-content',
      'noise.bin': noise,
      'up/tell-tale.php': '<?php echo "tell-tale-", "output";',
    });
    const front = await frontOf(site.connection);
    const connection = `${site.url.replace(`:${site.connection.port}/`, `:${front.connection.port}/`)}#tell-tale-instance`;
    const settings = { connection, project: 'tell-tale-project', upgrade: 'up/*.php', remoteAfter: 'ls > listed' };
    writeTree(repo.folder, { '.enmuster.env': JSON.stringify({ site: settings }) });
    const run = (...args) => runCli(args, { cwd: repo.folder, env: { ...repo.env, ...site.env } });
    expect(await run('push')).toMatchObject({ code: 0 });
    repo.commit({ 'up/two.php': '<?php echo "tell-tale-", "output";' });
    const second = await run('push');
    expect([second.code, second.stdout + second.stderr]).toEqual([0, expect.stringContaining('tell-tale-output')]);
    expect(await run('verify', '--checksum')).toMatchObject({ code: 0 });
    expect(readTree(site.root).listed).toContain('tell-tale-folder');

    const wire = Buffer.concat(
      front.seen.flatMap(({ head, request, reply }) => [Buffer.from(head), request, reply.body]),
    );
    const hash = createHash('sha256').update(noise).digest('hex');
    const secrets = ['tell-tale', 'noise.bin', '.enmuster', site.root, hash, noise.subarray(50_000, 50_016)];
    expect([wire.length > noise.length, secrets.filter((secret) => wire.includes(secret))]).toEqual([true, []]);
  });
});

describe('key and server print', () => {
  test('key makes a private file on first use, prints the same key after, and renews only when told to', async () => {
    const env = { HOME: tempFolder() };
    const file = join(env.HOME, '.config/enmuster/client-key.json');
    const key = (...args) => runCli(['key', ...args], { env });
    expect([(await key('--dry-run')).code, fs.existsSync(file)]).toEqual([0, false]);
    const [first, rival] = await Promise.all([key(), key('-q')]);
    expect([first.stdout, rival.stdout]).toEqual([
      expect.stringMatching(/^-----BEGIN PUBLIC KEY-----\n/),
      first.stdout,
    ]);
    expect([fs.statSync(file).mode & 0o777, (await key('--renew')).code]).toEqual([0o600, 12]);

    const secret = (await key('--private')).stdout;
    const forms = [
      secret,
      secret.replaceAll('\n', '\\n'),
      secret.replaceAll('\n', ' '),
      Buffer.from(secret).toString('base64'),
    ];
    const printed = await Promise.all(forms.map((ENMUSTER_KEY) => runCli(['key'], { env: { ENMUSTER_KEY } })));
    expect(printed.map(({ stdout }) => stdout)).toEqual(forms.map(() => first.stdout));
    const renewed = await key('--renew', '--yes');
    expect([renewed.code, renewed.stdout === first.stdout, fs.statSync(file).mode & 0o777]).toEqual([0, false, 0o600]);
  });

  test('a key that is no key, or of a newer format, is refused by name and not echoed', async () => {
    const bad = await runCli(['key'], { env: { ENMUSTER_KEY: 'hunter2' } });
    expect([bad.code, bad.stderr.includes('ENMUSTER_KEY'), bad.stderr.includes('hunter2')]).toEqual([2, true, false]);
    const HOME = tempFolder();
    writeTree(HOME, { '.config/enmuster/client-key.json': '{"format": 2}' });
    expect(await runCli(['key', '--renew', '--yes'], { env: { HOME } })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('newer'),
    });
  });

  test('server print gives the file, with the data folder filled in', async () => {
    expect((await runCli(['server', 'print'])).stdout).toBe(fs.readFileSync(RECEIVER_FILE, 'utf8'));
    expect((await runCli(['server', 'print', '--data-dir', "/it's"])).stdout).toContain("const DATA_DIR = '/it\\'s';");
  });
});
