import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { createHost, freePort, lacksServers } from '../servers/host.ts';
import { FIRST_USE_TIMEOUT } from '../support/kept.ts';
import { releasedCommand } from '../support/release.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { filesIn, webSite } from './web-site.ts';

const skip = lacksApache() || lacksServers('vsftpd');
const page = (word) => ({ 'index.php': `<?php echo '${word}';` });
const NO_LOGIN = { env: { PASSWORD: 'wrong' } };
const on = {};

beforeAll(async () => {
  if (skip) return;
  on.released = { command: releasedCommand() };
  on.host = createHost();
  on.web = await startApache(on.host);
  on.ftp = { scheme: 'ftp', ...(await startVsftpd(on.host)) };
}, FIRST_USE_TIMEOUT);
afterAll(() => on.host?.stop());

async function deployed(files, settings, by = {}) {
  const site = webSite(on.host, on.web, on.ftp, { files, settings });
  await site.run(`server install --url ${site.url} --data-dir ../${site.name}-data`, 0, by);
  await site.run('push site', 0, by);
  return site;
}

describe.skipIf(skip)('a receiver serves only the folder that connection names', () => {
  const otherFolder = { kind: 'config', message: expect.stringContaining('serves another folder') };
  const addCopy = (site, changes) => site.configure({ ...site.config(), copy: { ...site.config().site, ...changes } });

  test.each(['this version', 'the last release'])('installed by %s', async (version) => {
    const site = await deployed(page('live'), undefined, version === 'this version' ? {} : on.released);
    site.repo.commit(page('staging'));
    const before = readTree(site.root, []);
    addCopy(site, { connection: `${site.connection}-new` });
    expect(await site.run('push copy', 2)).toMatchObject(otherFolder);

    execFileSync('cp', ['-a', site.root, `${site.root}-clone`]);
    addCopy(site, { connection: `${site.connection}-clone` });
    const refused = ['push copy', 'push copy --dry-run', 'rollback copy --yes'].map((line) => site.run(line, 2));
    expect(await Promise.all(refused)).toMatchObject([otherFolder, otherFolder, otherFolder]);
    expect((await site.doctor(1, 'copy')).login).toMatchObject({ status: 'failed', message: otherFolder.message });
    expect(await site.run('push copy', 2, NO_LOGIN)).toMatchObject({ hint: expect.stringContaining('working login') });

    // The clone's copy of the script still serves the original.
    const atClone = (url) => url.replace(site.name, `${site.name}-clone`);
    addCopy(site, { connection: atClone(site.connection), receiver: atClone(site.config().site.receiver) });
    expect(await site.run('push copy', 2)).toMatchObject(otherFolder);
    for (const flag of ['--yes', '--dry-run']) await site.run(`server uninstall copy ${flag}`, 2);
    expect([readTree(site.root, []), fs.existsSync(`${site.root}-new`)]).toEqual([before, false]);

    addCopy(site, { connection: atClone(site.connection), receiver: undefined, receiverKey: undefined });
    await site.run(`server install copy --url ${atClone(site.url)}`);
    expect(await site.run('push copy --force')).toMatchObject({ protocol: 'receiver' });
    await site.run('server uninstall copy --yes');
    expect([filesIn(site.root), filesIn(`${site.root}-clone`)]).toEqual([page('live'), page('staging')]);
    expect(await site.run('push site')).toMatchObject({ protocol: 'receiver', warnings: '' });
  });

  test('one of the last release works with no login, and is proved once for every machine', async () => {
    const site = await deployed(page('one'), undefined, on.released);
    expect((await site.run('push', 0, NO_LOGIN)).warnings).toContain('Could not check');
    await site.run('push');
    const elsewhere = { env: { ...NO_LOGIN.env, XDG_CACHE_HOME: join(site.repo.env.HOME, 'other') } };
    expect(await site.run('push', 0, elsewhere)).toMatchObject({ protocol: 'receiver', warnings: '' });
    site.repo.commit(page('two'));
    expect(await site.run('push', 0, on.released)).toMatchObject({ protocol: 'receiver', outcome: 'deployed' });

    site.set({ connection: site.connection.replace(`:${on.ftp.port}/`, `:${await freePort()}/`) });
    await site.run('push', 2);
    fs.symlinkSync(site.name, `${site.root}-link`);
    site.set({ connection: `${site.connection}-link` });
    for (const line of ['status', 'push']) expect((await site.run(line)).warnings).toBe('');
  });

  test('doctor tries the login as well', async () => {
    const { port, pid } = await startVsftpd(on.host);
    const site = webSite(on.host, on.web, { scheme: 'ftp', port }, { files: page('one') });
    await site.install();
    expect(await site.doctor()).toMatchObject({ login: { status: 'ok' }, receiver: { status: 'ok' } });
    process.kill(pid, 'SIGKILL');
    expect(await site.doctor(1)).toMatchObject({ login: { status: 'failed' }, receiver: { status: 'ok' } });
  });
});

describe.skipIf(skip)("a deploy can't cut off its own rescue", () => {
  const FATAL = { '.htaccess': 'NoSuchDirective on' };
  const RULE = (exception = '') => ({
    '.htaccess': `RewriteEngine on\n${exception}\nRewriteCond %{DOCUMENT_ROOT}%{REQUEST_URI} ^(.*)/[^/]*$
      RewriteCond %1/down.flag -f\nRewriteRule ^ - [R=503,L]`,
  });
  const logOf = (site) => readTree(site.root).log;

  test('an .htaccess that gives 500 is rolled back over the login, whatever scripts are set', async () => {
    const scripts = { 'up/1.php': '<?php file_put_contents("../log", "upgraded", FILE_APPEND);' };
    const cases = [
      [{}, FATAL],
      [{ remoteAfter: 'echo $ENMUSTER_ACTION >> log' }, FATAL],
      [
        { upgrade: 'up/*', maintenanceFile: 'down.flag' },
        { ...FATAL, ...scripts },
      ],
    ];
    const sites = await Promise.all(
      cases.map(async ([settings, bad]) => {
        const site = await deployed(page('good'), (url) => ({ healthCheck: url, ...settings }));
        site.repo.commit({ ...page('bad'), ...bad });
        expect(await site.run('push', 9)).toMatchObject({
          message: expect.stringMatching(/^The health check failed.*500/),
          hint: expect.stringContaining('was rolled back'),
          warnings: expect.stringContaining('stopped answering'),
        });
        expect(await site.visit()).toBe('good');
        return site;
      }),
    );
    expect(sites.map(logOf)).toEqual([undefined, 'push\nrollback\n', undefined]);
    expect(filesIn(sites[2].root)).toEqual(page('good'));
  });

  test('the push that mends it is not refused, and runs the scripts that are owed', async () => {
    const site = await deployed(page('one'), () => ({ remoteAfter: 'echo ran >> log' }));
    site.repo.commit(FATAL);
    expect(await site.run('push', 9)).toMatchObject({ hint: expect.stringContaining('mend that and push') });
    site.repo.commit({ '.htaccess': '# mended', ...page('two') });
    expect(await site.run('push')).toMatchObject({ protocol: 'ftp' });
    expect([await site.visit(), logOf(site)]).toEqual(['two', 'ran\nran\n']);

    // A receiver that is simply gone is no reason to deploy without them.
    site.set({ receiver: `${site.url}gone.php` });
    site.repo.commit(page('three'));
    await site.run('push', 2);
    expect(await site.visit()).toBe('two');
  });

  test('a maintenance rule that shuts out the receiver does not stop the deploy, and the hint lets it in', async () => {
    const settings = () => ({ maintenanceFile: 'down.flag', remoteAfter: 'ls down.flag >> log || echo up >> log' });
    const site = await deployed({ ...page('one'), ...RULE() }, settings);
    await site.visit();
    site.repo.commit(page('two'));
    const [exception] = /RewriteCond [^"]*/.exec((await site.run('push')).warnings);
    expect(await site.visit()).toBe('two');
    site.repo.commit(RULE(exception));
    await site.run('push');
    site.repo.commit(page('three'));
    expect(await site.run('push')).toMatchObject({ protocol: 'receiver', warnings: '' });
    expect([await site.visit(), logOf(site)]).toEqual(['three', 'up\nup\ndown.flag\ndown.flag\n']);
  });

  test('with only a receiver, there is a warning before an .htaccess, and no flag that would lock it out', async () => {
    const site = await deployed(page('one'));
    const { receiver, receiverKey } = site.config().site;
    site.configure({ site: { connection: receiver, receiverKey, maintenanceFile: 'down.flag' } });
    site.repo.commit({ ...page('two'), ...RULE() });
    expect((await site.run('push --dry-run')).warnings).toContain('no other way in');
    expect((await site.run('push')).warnings).toContain('goes ahead without it');
    await site.run('maintenance on', 2);
    expect(await site.visit()).toBe('two');
  });

  test('maintenance that is left on is the first thing said, and the hint ends it', async () => {
    const site = await deployed({ ...page('one'), ...RULE() }, () => ({
      maintenanceFile: 'down.flag',
      upgrade: 'up/*',
    }));
    site.repo.commit({ 'up/1.php': '<?php exit(3);' });
    const { message, hint } = await site.run('push', 9);
    expect([message, await site.visit()]).toEqual([expect.stringMatching(/^Maintenance is still on\. /), 503]);
    await site.run(/`git enmuster (maintenance off site)`/.exec(hint)[1]);
    expect(await site.visit()).toBe('one');
  });

  test('a receiver that goes while files are staged is replaced by the login', async () => {
    const site = await deployed(page('one'));
    const script = fs.readdirSync(site.root).find((name) => name.startsWith('enmuster-'));
    // It deletes itself after its first upload.
    const text = readTree(site.root)[script].replace("$op = $head['op'];", "$& $op === 'write' && @unlink(__FILE__);");
    writeTree(site.root, { [script]: text, 'reset.php': '<?php opcache_reset(); unlink(__FILE__);' });
    await site.visit('reset.php');
    site.repo.commit(page('two'));
    expect(await site.run('push')).toMatchObject({ protocol: 'ftp', warnings: expect.stringContaining('stopped') });
    expect([await site.visit(), readTree(site.root)]).toEqual(['two', page('two')]);
  });
});
