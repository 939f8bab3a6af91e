import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { PASSWORD } from '../servers/host.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { FILES, home, push, skip, UNTIL_LET_GO, useSites } from './sites.ts';
import { configure, useBrowser } from './support.ts';

describe.skipIf(skip)('deploying from the window', () => {
  const newSite = useSites();
  const open = useBrowser();

  test('leads from no config to a first deploy, asking for the host key and the password once', async () => {
    const [site, repo] = [newSite('sftp'), testRepo(FILES)];
    const { page, dialog, named, see, press, deploy, activity, card, shoot } = await open(repo);
    await see('Where should this site go?');
    await shoot('welcome');
    await page.getByLabel("Host's address").fill('gopher://127.0.0.1/site');
    await press('Connect');
    await see(/gopher/, page.getByRole('alert'));
    await shoot('add-failed');

    await page.getByLabel("Host's address").fill(site.url);
    await press('Connect');
    await see(site.settings.hostKey, dialog);
    await shoot('host-key');
    await press('Yes');
    await dialog.getByLabel(/Password for/).fill('not it');
    await shoot('password');
    await page.keyboard.press('Enter');
    await see(/refused/, dialog);
    await dialog.getByLabel(/Password for/).fill(PASSWORD);
    await page.keyboard.press('Enter');
    // Whatever else it offers is taken as it stands.
    const added = activity.getByText(/^Added /);
    while (!(await added.isVisible())) {
      const form = await Promise.any([dialog.elementHandle(), added.waitFor()]);
      await form?.evaluate((open) => open.querySelector('form').requestSubmit());
      await form?.waitForElementState('hidden');
    }
    expect(await activity.innerText()).not.toContain('refused');
    await see('3 files to send', card('production'));
    await see('Ready for production');
    await shoot('first-plan');
    expect(site.tree()).toEqual({});
    await deploy();
    await see(/Deployed \w{7} in .*: 3 new/, activity);
    await see('Up to date', card('production'));
    await shoot('deployed');
    expect(site.tree()).toEqual(FILES);
    expect(await named('button', 'Deploy').isEnabled()).toBe(false);
    expect(readFileSync(join(repo.folder, '.enmuster.env'), 'utf8')).not.toContain(PASSWORD);
  });

  test('follows commits, shows diffs, tests, and leaves unticked files behind', async () => {
    const [site, repo] = [newSite('ftp'), testRepo({ ...FILES, 'old.txt': 'moves' })];
    configure(repo, { staging: site.settings });
    await push(repo);
    const before = site.tree();
    const { page, named, see, press, deploy, activity, card, dialog, shoot } = await open(repo);
    await see('staging is up to date');

    repo.commit({ 'index.html': home(6), 'offers.html': null }, 'Open earlier, and end the offer');
    repo.commit({ 'contact.html': 'Find us\n', 'old.txt': null, 'new.txt': 'moves' }, 'Add a contact page');
    await see('2 commits behind', card('staging'));
    await see('Open earlier, and end the offer');
    await see('Open from 6.', named('region', 'Differences'));
    await see('Open from 7.', named('region', 'Differences'));
    await shoot('plan');
    await press(/offers\.html/);
    await see('Two for one', named('region', 'Differences'));

    await named('checkbox', 'offers.html').uncheck();
    await named('checkbox', 'new.txt').uncheck();
    await named('switch', 'Test').click();
    await page.reload();
    await see('2 of 4 files');
    await deploy();
    await see(/Would deploy \w{7}: 1 new, 1 changed/, activity);
    await shoot('test-run');
    await press('Show files');
    await see('contact.html', dialog);
    await page.keyboard.press('Escape');
    expect(site.tree()).toEqual(before);

    await named('switch', 'Test').click();
    await deploy();
    await see(/Deployed .*: 1 new, 1 changed/, activity);
    expect(site.tree()).toEqual({ ...before, 'index.html': home(6), 'contact.html': 'Find us\n' });
    await see('No file is ticked');
    await see('2 files behind', card('staging'));
  });

  test('a live target goes only while armed, and a silent one holds up nothing', async () => {
    const silent = createServer((socket) => socket.on('error', () => {}));
    await new Promise((resolve) => silent.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void silent.close());
    const [staging, production, repo] = [newSite('sftp'), newSite('ssh', { live: true }), testRepo(FILES)];
    const mirror = { connection: `ftp://u@127.0.0.1:${silent.address().port}/x`, password: 'secret' };
    configure(repo, { staging: staging.settings, production: production.settings, mirror: { ...mirror, live: true } });
    const { named, see, deploy, canDeploy, card, shoot } = await open(repo);
    await see('Not armed: production');
    await see('Connecting…', card('mirror'));
    expect(await named('switch', 'Arm mirror').isEnabled()).toBe(false);
    await shoot('targets');
    await deploy();
    await see('Up to date', card('staging'));
    await see('To deploy, arm production.');
    expect([staging.tree(), production.tree(), await canDeploy()]).toEqual([FILES, {}, false]);

    const arm = named('switch', 'Arm production');
    await arm.click();
    await see('Ready for production');
    repo.commit({ 'index.html': home(6) });
    await see('Not armed: production');
    await named('switch', 'Switch on staging').click();
    await see('To deploy, arm production, or switch on staging.');
    await arm.click();
    await named('link', 'production').click();
    await see('Ready for production');
    await shoot('armed');
    await deploy();
    await see('Up to date', card('production'));
    expect([staging.tree(), production.tree()]).toEqual([FILES, { ...FILES, 'index.html': home(6) }]);
    expect(await arm.isChecked()).toBe(false);
  });

  test('a source that moves as the button is pressed is shown, not deployed', async () => {
    const [site, repo] = [newSite('ftp'), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    const { page, see, deploy, activity, shoot } = await open(repo);
    const commitFirst = (route) => {
      repo.commit({ 'late.html': 'unseen' }, 'Slip in');
      return route.continue();
    };
    await page.route('**/api/start', commitFirst, { times: 1 });
    await deploy();
    await see('The plan has changed since it was shown', activity);
    await see('late.html');
    await shoot('moved');
    expect(site.tree()).toEqual({});
  });

  test('a build that changes the plan shows it before anything is sent', async () => {
    const [site, repo] = [newSite('ssh'), testRepo({ '.gitignore': 'dist' })];
    const before = 'echo Building; mkdir -p dist; echo page > dist/index.html; echo map > dist/app.js.map';
    configure(repo, { staging: { ...site.settings, source: 'dist', before, purge: 'cache' } });
    const { named, see, press, deploy, dialog, activity, shoot } = await open(repo);
    await see('Deploy runs the build');
    await shoot('unbuilt');
    await deploy();
    await named('checkbox', 'add app.js.map', dialog).uncheck();
    await shoot('built');
    expect(site.tree()).toEqual({});
    await press('Continue');
    await see(/^Deployed/, activity);
    expect(site.tree()).toEqual({ 'index.html': 'page\n' });
    await see('also empties cache');
    writeTree(repo.folder, { 'dist/by-hand.txt': 'A folder is followed too' });
    await press(/by-hand\.txt/);
    await see('A folder is followed too');
  });

  test('an edit on the host is shown side by side, and can be overwritten or pulled', async () => {
    const [site, repo] = [newSite('ftp'), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    await push(repo);
    site.put({ 'index.html': home('half past 7'), 'offers.html': 'Three for two\n' });
    repo.commit({ 'index.html': home(6), 'offers.html': null });
    const { see, press, deploy, dialog, activity, card, shoot } = await open(repo);
    await deploy();
    await see('2 files were changed or added on the host', activity);
    await shoot('edited');
    await press('Review the edits');
    await dialog
      .getByRole('row')
      .filter({ hasText: /half past 7.*Open from 6/ })
      .waitFor();
    await shoot('edits');
    await press('Overwrite');
    await see('Up to date', card('staging'));
    expect(site.tree()).toEqual({ 'index.html': home(6), 'css/site.css': FILES['css/site.css'] });

    site.put({ 'index.html': `${home(6)}<!-- hot fix -->\n` });
    repo.commit({ 'index.html': `<!-- new -->\n${home(6)}` });
    await deploy();
    await press('Review the edits');
    // A pull changes no file on the host, so even a live target is not asked about.
    configure(repo, { staging: { ...site.settings, live: true } });
    await press('Pull');
    await see("The host's edits are in your project now.", activity);
    // Arming holds for one plan, so wait for the one that starts from the pull.
    await see('Bring home the edits made on staging', card('staging'));
    await see('2 commits behind', card('staging'));
    await card('staging').getByRole('switch', { name: 'Arm staging' }).click();
    await deploy();
    await see(/^Deployed/, activity);
    expect(site.tree()['index.html']).toBe(`<!-- new -->\n${home(6)}<!-- hot fix -->\n`);
  });

  test("a guard's question is answered in the page, and Enter alone says no", async () => {
    const many = Object.fromEntries(Array.from({ length: 30 }, (_, n) => [`news/${n}.html`, `News ${n}`]));
    const [site, repo] = [newSite('ssh'), testRepo({ ...FILES, ...many })];
    configure(repo, { staging: site.settings });
    await push(repo);
    repo.commit({ news: null });
    const { page, see, press, deploy, dialog, activity, shoot } = await open(repo);
    await deploy();
    await see('This would delete 30 of the 33 deployed files', dialog);
    await shoot('guard');
    await page.keyboard.press('Enter');
    await see('Declined', activity);
    expect(site.tree()).toEqual({ ...FILES, ...many });
    await deploy();
    await press('Yes');
    await see(/30 deleted/, activity);
    expect(site.tree()).toEqual(FILES);
  });

  test('an upload shows its bytes, and a cancel leaves the site as it was, unlocked', async () => {
    const [site, repo] = [newSite('sftp'), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    await push(repo);
    configure(repo, { staging: { ...site.settings, limitRate: '50k' } });
    repo.commit({ 'index.html': home(6), 'film.mp4': randomBytes(8_000_000) });
    const { see, press, deploy, activity, shoot } = await open(repo);
    await deploy();
    await see(/kB of 8 MB/, activity);
    await shoot('uploading');
    await press('Cancel');
    await see('Cancelled.', activity);
    await shoot('cancelled');
    expect(site.tree()).toEqual(FILES);
    expect(Object.keys(readTree(site.root, [])).filter((path) => /~\d+~/.test(path))).toEqual([]);
  });

  test('a deploy outlives a reload and a closed tab, and the page picks it up', async () => {
    const [site, repo] = [newSite('ssh', { remoteAfter: UNTIL_LET_GO }), testRepo(FILES)];
    configure(repo, { staging: site.settings });
    const first = await open(repo);
    await first.deploy();
    await first.see('Warming the cache', first.activity);
    await first.page.reload();
    await first.see('Warming the cache', first.activity);
    await first.shoot('script');
    await first.page.close();
    const { see, activity, canDeploy, shoot } = await first.newTab();
    await see('Running scripts', activity);
    expect(await canDeploy()).toBe(false);
    site.letGo();
    await see(/^Deployed/, activity);
    expect(site.tree()).toEqual(FILES);

    first.window.child.kill('SIGINT');
    expect((await first.window.done).code).toBe(0);
    await see('Enmuster is not answering.');
    await shoot('gone');
  });

  test('names, subjects, diffs and output stay text', async () => {
    const markup = '<img src=x onerror=document.title="run">';
    const [root, repo] = [tempFolder(), testRepo()];
    repo.commit({ [`${markup}\u202etxt.html`]: `${markup}\n` }, markup);
    configure(repo, { staging: { connection: root, after: `echo '${markup}'` } });
    const { page, named, see, deploy, activity } = await open(repo);
    await see(markup, named('region', 'Commits'));
    await see(markup, named('region', 'Differences'));
    await see(`${markup}\\u202etxt.html`, named('list', 'Files in the plan'));
    await deploy();
    await see(markup, activity);
    expect(await page.locator('main img').count()).toBe(0);
  });

  test('a plan of 100,000 files draws only what is in view, and works by keyboard', async () => {
    const repo = testRepo({ 'index.html': 'Home' });
    const blob = repo.git('rev-parse', 'HEAD:index.html');
    const tree = (lines) =>
      execFileSync('git', ['mktree'], { cwd: repo.folder, input: lines.join('\n') })
        .toString()
        .trim();
    const names = (count, line) => Array.from({ length: count }, (_, n) => line(String(n).padStart(3, '0')));
    const folder = tree(names(1000, (n) => `100644 blob ${blob}\tpage-${n}.html`));
    const top = tree(names(100, (n) => `040000 tree ${folder}\tpart-${n}`));
    repo.git('update-ref', 'refs/heads/large', repo.git('commit-tree', '-m', 'Add the archive', top));
    configure(repo, { staging: { connection: tempFolder(), branch: 'large' } });
    const { page, named, see, shoot } = await open(repo);
    await named('checkbox', 'part-000/page-000.html').focus();
    await page.keyboard.press('End');
    await named('checkbox', 'part-099/page-999.html').and(page.locator(':focus')).waitFor();
    await page.keyboard.press('Space');
    await see('99,999 of 100,000 files');
    await named('button', /page-998/).click();
    await page.keyboard.press('Space');
    await see('99,998 of 100,000 files');
    await shoot('large');
    expect(await named('list', 'Files in the plan').getByRole('listitem').count()).toBeLessThan(100);
    await named('searchbox', 'Filter the files').fill('PART-042/');
    await named('checkbox', 'part-042/page-999.html').or(named('checkbox', 'part-042/page-000.html')).first().waitFor();
    await named('checkbox', 'All files that match').uncheck();
    await see('98,998 changes');
  });
});
