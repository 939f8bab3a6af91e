import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lacksApache, startApache } from '../servers/apache.ts';
import { freePort, PASSWORD } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { ROOT, runCli, startCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { FILES, home, push, skip, UNTIL_LET_GO, useSites } from './sites.ts';
import { configure, PATIENCE, useBrowser } from './support.ts';

describe.skipIf(skip || lacksApache())('looking after a site from the window', () => {
  const newSite = useSites();
  const open = useBrowser();

  test("lists each deploy's files, and rolls a live target back once it is armed", async () => {
    const [site, repo] = [newSite('ssh', { live: true, backups: 2 }), testRepo(FILES)];
    configure(repo, { production: site.settings });
    await push(repo);
    repo.commit({ 'index.html': home(6), 'offers.html': null }, 'Open earlier');
    await push(repo);
    const good = site.tree();
    repo.commit({ 'index.html': 'Broken', 'debug.php': 'oops' }, 'Try a new layout');
    await push(repo);
    const { named, see, press, openTab, dialog, activity, shoot } = await open(repo);
    await openTab('History');
    await press(/Try a new layout/);
    await see('debug.php', named('list', 'Files of deploy 3'));
    await press(/Add the site/);
    await see('offers.html', named('list', 'Files of deploy 1'));
    await see('From Git');
    await shoot('history');

    await press('Roll back to deploy 2');
    await see('2 files would change', dialog);
    await shoot('rollback');
    expect(await named('button', 'Roll back', dialog).isEnabled()).toBe(false);
    await named('switch', 'Arm this live site').click();
    await press('Roll back', dialog);
    await see(/^Rolled back to/, activity);
    await see('Rolled back to deploy 2');
    await shoot('rolled-back');
    expect(site.tree()).toEqual(good);
  });

  test("undoes a first deploy, which brings the host's own files back", async () => {
    const [site, repo] = [newSite('sftp'), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    site.put({ 'index.html': 'The old site' });
    const { see, press, deploy, openTab, dialog, activity } = await open(repo);
    await deploy();
    await see(/replaces 1 file.*index\.html/, dialog);
    await press('Yes');
    await see(/^Deployed/, activity);
    await openTab('History');
    await press('Roll back to before the first deploy');
    await see('3 files would change', dialog);
    await press('Roll back', dialog);
    await see(/^Rolled back/, activity);
    expect(site.tree()).toEqual({ 'index.html': 'The old site' });
  });

  test.each([true, false])('takes a password that comes after the host has hung up (sshCommand: %s)', async (own) => {
    const [site, repo] = [newSite('sftp'), testRepo(FILES)];
    const impatient = await startSshd(site.host, { config: ['LoginGraceTime 2'] });
    const connection = site.url.replace(/:\d+\//, `:${impatient.port}/`);
    configure(repo, { staging: { connection, knownHosts: impatient.knownHostsFile, sshCommand: own && 'ssh' } });
    const { page, see, press, card } = await open(repo);
    await page.getByLabel(/Password for/).fill(PASSWORD);
    await page.waitForTimeout(3000);
    await press('Continue');
    await see('3 files to send', card('staging'));
  });

  test("imports another tool's settings, and asks for the password that they held", async () => {
    const site = newSite('ftp');
    const repo = testRepo({ ...FILES, 'phploy.ini': `[staging]\nquickmode = "${site.url}"\npass = outdated\n` });
    const { page, see, press, card } = await open(repo);
    await press('Import');
    await page.getByLabel(/Password for/).fill(PASSWORD);
    await press('Continue');
    await see('3 files to send', card('staging'));
  });

  test('adopts a site, compares and repairs it, and turns maintenance on and off', async () => {
    const [site, repo] = [newSite('ftp', { maintenanceFile: '.maintenance' }), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    site.put(FILES);
    const { named, see, press, openTab, card, shoot } = await open(repo);
    await openTab('Host');
    await press('Adopt');
    await see('Up to date', card('staging'));
    site.put({ 'index.html': 'Defaced', 'offers.html': null, 'upload.jpg': 'theirs' });
    await press('Compare');
    await see('The host differs in 2 files.');
    await shoot('compare');
    await press('Repair');
    await see('The host matches what was deployed');
    expect(site.tree()).toEqual({ ...FILES, 'upload.jpg': 'theirs' });

    await named('switch', 'Maintenance').click();
    await see('Maintenance', card('staging'));
    await shoot('maintenance');
    expect(site.tree()).toHaveProperty(['.maintenance']);
    await press('Turn off');
    await see('Maintenance is off.');
    expect(site.tree()).not.toHaveProperty(['.maintenance']);
  });

  test("shows another deploy's lock, and removes it after a question", async () => {
    const [site, repo] = [newSite('ssh', { remoteAfter: UNTIL_LET_GO }), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    const rival = startCli(['push'], { cwd: repo.folder, env: repo.env });
    await expect.poll(() => rival.output.stdout + rival.output.stderr, PATIENCE).toContain('Warming');
    const { page, see, press, card, activity, dialog, shoot } = await open(repo);
    await see('Locked', card('staging'));
    await shoot('locked');
    await press('Unlock');
    await press('Yes', dialog);
    await see('Removed the lock', activity);
    await page
      .getByText(/^Locked/)
      .first()
      .waitFor({ state: 'detached' });
    site.letGo();
  });

  test('shows a deploy that was cut short, and finishes it', async () => {
    const [site, repo] = [newSite('ssh', { inPlace: true }), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    await push(repo);
    const film = randomBytes(2_000_000).toString('hex');
    repo.commit({ 'film.txt': film });
    configure(repo, { staging: { ...site.settings, limitRate: '50k' } });
    const killed = startCli(['push'], { cwd: repo.folder, env: repo.env });
    await expect.poll(() => existsSync(join(site.root, 'film.txt')), PATIENCE).toBe(true);
    killed.child.kill('SIGKILL');
    await killed.done;
    configure(repo, { staging: site.settings });
    const { see, press, openTab, deploy, card, dialog, shoot } = await open(repo);
    await see('Interrupted', card('staging'));
    await shoot('interrupted');
    await openTab('History');
    await press('Roll back to deploy 1');
    await see('film.txt', dialog);
    await press('Cancel', dialog);
    await deploy();
    await see('Up to date', card('staging'));
    expect(site.tree()['film.txt'] === film).toBe(true);
  });

  test('asks for a password beside its target, and shows errors with their hints', async () => {
    const [site, repo] = [newSite('ftp'), testRepo(FILES)];
    const mirror = { connection: `ftp://u@127.0.0.1:${await freePort()}/x`, password: 'secret', retries: 0 };
    configure(repo, { staging: site.url, mirror });
    const { page, named, see, press, deploy, card, shoot } = await open(repo);
    await see('Needs your answer', card('staging'));
    await see('Not connected', card('mirror'));
    await shoot('needs-password');
    await page.getByLabel(/Password for/).fill('not it');
    await press('Continue');
    await see('530', page.getByRole('alert'));
    await shoot('refused');
    await press('Try again');
    await page.getByLabel(/Password for/).fill(PASSWORD);
    await press('Continue');
    await deploy();
    await see('Up to date', card('staging'));
    expect(site.tree()).toEqual(FILES);

    writeTree(repo.folder, { '.enmuster.env': '{ "staging": { "conection": "x" } }' });
    await see(/conection.*connection/, page.getByRole('alert'));
    await shoot('bad-config');
    expect(await named('button', 'Deploy').count()).toBe(0);
  });

  test('installs the receiver, runs doctor, and hands out the key and the server file', async () => {
    const [site, repo] = [newSite('ftp'), testRepo(FILES)];
    const apache = await startApache(site.host, { root: site.root });
    configure(repo, { staging: site.settings });
    const { page, named, see, press, openTab, activity, shoot } = await open(repo);
    await openTab('Set-up');
    await press('Install the receiver');
    await page.getByLabel("Site's address").fill(`http://127.0.0.1:${apache.http}`);
    await press('Install');
    await see('The receiver is installed.', activity);
    await named('button', 'Update the receiver').waitFor();
    await press('Dismiss');
    await press('Run doctor');
    await see(/^Connected to/);
    await shoot('doctor');

    await press('Copy the public key');
    await see(/^Copied/);
    await shoot('key');
    const { stdout } = await runCli(['key'], { env: repo.env });
    expect((await page.evaluate(() => navigator.clipboard.readText())).trim()).toBe(stdout.trim());
    const [download] = await Promise.all([page.waitForEvent('download'), press('Download the server file')]);
    expect(readFileSync(await download.path(), 'utf8')).toBe(
      readFileSync(join(ROOT, 'server-php/enmuster.php'), 'utf8'),
    );
  });

  test('adds a project by its path, remembers it, and removes it from the list', async () => {
    const [repo, other, root] = [testRepo(FILES), testRepo({ 'shop.html': 'Shop' }), tempFolder()];
    configure(repo, { staging: tempFolder() });
    other.git('config', 'git-ftp.url', `file://${root}`);
    const { page, named, see, press, dialog, shoot } = await open(repo);
    await press('Add project');
    await dialog.getByLabel('Folder').fill(join(other.folder, 'missing'));
    await press('Add', dialog);
    await see('There is no folder', dialog);
    await shoot('add-project');
    await dialog.getByLabel('Folder').fill(` "${other.folder}" `);
    await page.keyboard.press('Enter');
    await see('shop.html');
    await named('tab', 'Set-up').click();
    await press('Import');
    await see("Took over git-ftp's set-up");
    expect(readFileSync(join(other.folder, '.enmuster.env'), 'utf8')).toContain(root);

    const later = await open(repo);
    await later.named('link', basename(other.folder)).click();
    await later.see('shop.html');
    await later.press('Remove from the list');
    await later.press('Remove');
    await later.see('index.html');
    const list = JSON.parse(readFileSync(join(repo.env.HOME, '.config/enmuster/projects.json'), 'utf8'));
    expect(list).toEqual({ version: 1, projects: [{ folder: repo.folder }] });
  });
});
