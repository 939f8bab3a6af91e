import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runCli, startCli } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { gate, project, SITE } from './project.ts';

describe('one target', () => {
  test('in a pipe the plan is plain lines on stderr, and the result one line on stdout', async () => {
    const site = project();
    const first = await site.run('push');
    expect(first.code).toBe(0);
    expect(first.stdout).toMatch(/^production: deployed [0-9a-f]{7} \(2 added, 9 B, [^\n]+\)\n$/);
    expect(first.stderr).toMatch(/production: 2 to add \(9 B\)\n {2}add {5}css\/site.css\n/);
    expect(first.stderr).not.toContain('\x1b');
    expect(site.hosted()).toEqual(SITE);
    expect((await site.run('push')).stdout).toMatch(/^production: nothing to do/);
    site.commit({ 'index.html': 'new' });
    expect(await site.run('push -q')).toMatchObject({ code: 0, stdout: '', stderr: '' });
    expect((await site.run('init')).code).not.toBe(0);
  });

  test('status, history, rollback, verify and clean report and exit as documented', async () => {
    const site = project();
    await site.run('init');
    site.commit({ 'index.html': 'second' }, 'Reword the home page');
    expect(await site.run('status --exit-code')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/update +index.html/),
    });
    await site.run('push');
    expect(await site.run('status --exit-code')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('up to date'),
    });
    expect((await site.run('history')).stdout).toMatch(/\* .*\n.*Reword the home page \(1 updated\)/);
    expect((await site.run('rollback --yes')).stdout).toMatch(/rolled back to/);
    expect(site.hosted()).toEqual(SITE);

    await site.run('push');
    writeTree(site.root(), { 'css/site.css': null, 'stray.txt': 'x' });
    expect(await site.run('verify -q')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/missing +css\/site.css\n +unknown +stray.txt/),
    });
    expect((await site.run('verify --repair --yes')).code).toBe(0);
    expect(await site.run('clean')).toMatchObject({ code: 12, stderr: expect.stringContaining('stray.txt') });
    expect((await site.run('clean --yes')).code).toBe(0);
    expect(site.hosted()).toEqual({ ...SITE, 'index.html': 'second' });
  });

  test('catchup, maintenance, unlock and doctor work from the command line', async () => {
    const site = project({ production: { maintenanceFile: '.maintenance' } });
    writeTree(site.root(), SITE);
    expect((await site.run('catchup --verify')).stdout).toMatch(/recorded .*2 files/);
    expect((await site.run('maintenance on')).stdout).toBe('production: maintenance is on\n');
    expect(site.hosted()).toHaveProperty(['.maintenance']);
    await site.run('maintenance off production');
    expect(site.hosted()).toEqual(SITE);
    expect((await site.run('unlock')).stdout).toBe('production: not locked\n');
    expect(await site.run('doctor')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^ {2}ok +config .*\.enmuster\.env/m),
    });
  });

  test("a push holds back every target's key, and its own log", async () => {
    const site = project(
      {
        production: { tracker: 'folder', key: 'own.key' },
        other: { key: 'other.key', clientCertificate: '${CERTIFICATE}' },
        unused: { key: '${NOT_SET}' },
      },
      { ...SITE, 'own.key': '', 'other.key': '', 'flag.key': '', 'client.p12': '' },
    );
    const env = { CERTIFICATE: 'client.p12' };
    expect((await site.run('push production --key flag.key --log-file deploy.log', { env })).code).toBe(0);
    expect(site.hosted()).toEqual(SITE);
  });

  test('a failed command on the host shows no secret, even one with a quote', async () => {
    const site = project({ production: { remoteAfter: 'test -z "${DB_PASSWORD}"' } });
    const { code, stdout, stderr } = await site.run('push -vv --json', { env: { DB_PASSWORD: "hun'ter2" } });
    expect(code).toBe(9);
    expect(stdout + stderr).not.toContain('ter2');
  });

  test('options with no command are no success', async () => {
    expect(await project().run('--yes production --json')).toMatchObject({ code: 3, json: { ok: false } });
  });

  test('no command writes in a dry run, on either side', async () => {
    const site = project({ production: { maintenanceFile: '.maintenance', before: 'touch built' } });
    await site.run('push --no-verify');
    site.commit({ 'index.html': 'second' });
    await site.run('push --no-verify');
    site.commit({ 'new.html': 'new' });
    writeTree(site.root(), { 'stray.txt': 'x', 'css/site.css': null });
    const everything = () => [site.root(), site.folder, site.env.HOME].map((folder) => readTree(folder, []));
    const before = everything();
    for (const line of [
      'push',
      'catchup',
      'rollback',
      'verify --repair',
      'clean',
      'unlock',
      'maintenance on',
      'hooks install pre-push',
    ]) {
      const { json } = await site.run(`${line} --dry-run --json`);
      expect(json.errors, line).toEqual([]);
    }
    expect(everything()).toEqual(before);
    expect((await site.run('push --dry-run')).stdout).toMatch(/add +new.html\nproduction: would deploy/);
  });

  test('show, log and diff run Git on the deployed commit', async () => {
    const site = project();
    expect((await site.run('log')).code).toBe(5);
    await site.run('push');
    site.commit({ 'index.html': 'second', 'css/site.css': 'b' }, 'Not live yet');
    expect((await site.run('log -- --format=%s')).stdout).toBe('Add the site\n');
    expect((await site.run('show --json -- -s --format=%s')).json.results[0].output).toBe('Add the site\n');
    expect((await site.run('diff -- --name-only .', { cwd: 'css' })).stdout).toBe('css/site.css\n');
    expect((await site.run('diff -- --quiet')).code).toBe(1);
    expect((await site.run('log -- --nonsense')).code).toBe(8);
  });

  test('paths after -- start at the current folder', async () => {
    const site = project(
      { production: { source: 'public' } },
      { 'public/a.txt': '1', 'public/css/b.css': '1', 'notes.txt': '' },
    );
    await site.run('push');
    site.commit({ 'public/a.txt': '2', 'public/css/b.css': '2' });
    expect((await site.run('push -- .', { cwd: 'public/css' })).code).toBe(0);
    expect(site.hosted()).toEqual({ 'a.txt': '1', 'css/b.css': '2' });
    expect(await site.run('push -- notes.txt')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('outside the source'),
    });
    expect((await site.run(['push', '--', ''])).code).toBe(2);
    await site.run('push -- public/');
    expect(site.hosted()['a.txt']).toBe('2');
  });

  test('a path after -- is found under its new name', async () => {
    const modifiers = [{ pattern: '^(.*)\\.less$', rename: '\\1.css' }];
    const site = project(
      { production: { lowercase: true, modifiers } },
      { 'Img/A.txt': '1', 'b.less': '1', 'c.txt': '1' },
    );
    expect((await site.run('push -- Img b.less')).code).toBe(0);
    expect(site.hosted()).toEqual({ 'img/a.txt': '1', 'b.css': '1' });
  });

  test('with no terminal, what needs an answer is refused', async () => {
    const site = project({ production: { live: true } });
    expect((await site.run('push --yes')).code).toBe(12);
    expect((await site.run('push --live --interactive')).code).toBe(2);
    expect(site.hosted()).toEqual({});
  });
});

describe('several targets', () => {
  test('twenty deploy at once, and are reported in the order named', async () => {
    const names = Array.from({ length: 20 }, (_, n) => `web${n}`);
    const site = project({ ...Object.fromEntries(names.map((name) => [name, {}])), shop: { live: true } });
    const { json, stderr } = await site.run('push * --json');
    expect(json.results.map(({ target }) => target)).toEqual(names);
    expect(stderr).not.toContain('MaxListeners');
    for (const name of names) expect(site.hosted(name)).toEqual(SITE);
    expect(site.hosted('shop')).toEqual({});
    expect((await site.run('status * --json')).json.results).toHaveLength(21);
  });

  test('a failure stops no other target, except in a group', async () => {
    const site = project({ a: {}, b: { before: 'exit 3' }, both: ['a', 'b'] });
    const group = await site.run('push both --json');
    expect(group.json).toMatchObject({
      exitCode: 9,
      results: [],
      errors: [{ target: 'a' }, { target: 'b', kind: 'script' }],
    });
    expect(site.hosted('a')).toEqual({});
    const apart = await site.run('push a b --json');
    expect(apart.json).toMatchObject({ ok: false, exitCode: 9, results: [{ target: 'a' }], errors: [{ target: 'b' }] });
    expect(site.hosted('a')).toEqual(SITE);
  });
});

describe('what is printed', () => {
  test('--json is one document for a usage error and for a missing config', async () => {
    const { code, json } = await runCli(['psuh', '--json']);
    expect(code).toBe(2);
    expect(json).toEqual({
      version: 1,
      command: null,
      ok: false,
      exitCode: 2,
      results: [],
      errors: [{ kind: 'usage', exitCode: 2, message: 'There is no command "psuh".', hint: 'Did you mean "push"?' }],
      warnings: [],
    });
    expect((await runCli(['push', '--json'])).json).toMatchObject({
      command: 'push',
      errors: [{ hint: expect.stringContaining('add') }],
    });
  });

  test('an error names the target, the files and the cure, with a stack only for -vv', async () => {
    const site = project();
    await site.run('push');
    writeTree(site.root(), { 'index.html': 'a hot fix' });
    site.commit({ 'index.html': 'second' });
    const { code, stdout, stderr } = await site.run('push');
    expect([code, stdout]).toEqual([11, '']);
    expect(stderr).toMatch(/error: production: .*\n.*index.html\n(.*\n)* hint: .*--force/);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect((await site.run('push -vv')).stderr).toMatch(/^\s+at /m);
  });

  test('secrets and control characters reach no stream, log file, JSON or step summary', async () => {
    const secret = 'hunter#2 "x"';
    const before = 'printf %s "${API_TOKEN}" | head -c 4; sleep 0.1; printf "%s\\n" "${API_TOKEN}" | tail -c +5';
    const site = project({ production: { before } }, { '\x1b[2J\n<img>|.txt': 'x', [`${secret}.txt`]: 'x' });
    const [log, summary] = ['log', 'summary'].map((name) => join(tempFolder(), name));
    const env = { API_TOKEN: secret, GITHUB_STEP_SUMMARY: summary };
    const { code, stdout, stderr, json } = await site.run(['push', '-vv', '--json', '--log-file', log], { env });
    expect(code).toBe(0);
    for (const text of [stdout, stderr, readFileSync(log, 'utf8'), readFileSync(summary, 'utf8')]) {
      expect(text).not.toMatch(/hunt|er#2/);
      expect(text).not.toContain('\x1b');
    }
    expect(stderr).toContain('  | ***\n');
    expect(stderr).toContain('\\u001b[2J\\n<img>|.txt');
    expect(json.results[0].changes.map(({ path }) => path)).toContain('\x1b[2J\n<img>|.txt');
    expect(readFileSync(summary, 'utf8')).toMatch(/\| production \| deployed \|.*&#60;img&#62;&#124;\.txt/s);
    expect(statSync(log).mode & 0o777).toBe(0o600);
  });

  test('a line feed in a message cannot start a command to GitHub Actions', async () => {
    const { stderr } = await runCli(['x\n::add-mask::y']);
    expect(stderr).toContain('add-mask');
    expect(stderr).not.toMatch(/^\s*::/m);
  });

  test('a password in a misplaced URL is not echoed', async () => {
    const { stdout, stderr } = await runCli(['ftp://me:se/cr et@host.test/', '--json']);
    expect(stdout + stderr).not.toContain('se/cr');
  });

  test('the log file gets every file even with -q, and one that cannot be opened stops the push', async () => {
    const site = project();
    expect((await site.run('push --log-file no/such/log')).code).toBe(10);
    expect(existsSync(site.root())).toBe(false);
    await site.run('push -q --log-file log');
    expect(readFileSync(join(site.folder, 'log'), 'utf8')).toMatch(
      /^\d{4}-.*add +index.html\n.*production: deployed/ms,
    );
  });

  test('a reader that goes away does not stop a deploy', async () => {
    const site = project();
    const { child, done } = site.start('push -v');
    child.stdout.destroy();
    child.stderr.destroy();
    expect((await done).code).toBe(0);
    expect(site.hosted()).toEqual(SITE);
  });

  test('a long result arrives whole', async () => {
    const site = project({ production: { source: 'dist', tracker: 'folder' } });
    writeTree(site.folder, { 'dist/a': '' });
    for (let n = 0; n < 2000; n++) writeFileSync(join(site.folder, 'dist', `${n}`.padEnd(200, 'x')), '');
    expect((await site.run('push --dry-run --json')).json.results[0].changes).toHaveLength(2001);
  });
});

describe('signals', () => {
  test.each(['SIGINT', 'SIGTERM'])('%s unlocks, and exits 130', async (signal) => {
    const held = gate();
    const site = project({ production: { modifiers: [{ pattern: 'html$', modify: `${held.command}; cat {}` }] } });
    const { child, done } = site.start('push --json');
    await held.reached();
    child.kill(signal);
    expect(await done).toMatchObject({ code: 130, json: { exitCode: 130, errors: [{ kind: 'interrupted' }] } });
    held.open();
    expect((await site.run('status --json')).json.results[0].lock).toBeUndefined();
    expect(site.hosted()).toEqual({});
  });

  test('a second signal quits a command that does not stop, still with its JSON', async () => {
    const site = project();
    const { child, done, output } = startCli(['hooks', 'run', 'pre-push', '--json', '--log-file', 'log'], {
      cwd: site.folder,
      input: null,
    });
    await expect.poll(() => existsSync(join(site.folder, 'log')), { timeout: 60_000 }).toBe(true);
    const pressing = setInterval(() => child.kill('SIGINT'), 300);
    const result = await done.finally(() => clearInterval(pressing));
    expect(output.stderr).toContain('Stopping safely');
    expect(result).toMatchObject({ code: 130, json: { errors: [{ message: 'Quit without cleaning up.' }] } });
  });

  test('a second push exits 7, or queues with --wait', async () => {
    const held = gate();
    const site = project({ production: { remoteAfter: held.command } });
    const first = site.start('push');
    await held.reached();
    site.commit({ 'index.html': 'second' });
    expect((await site.run('push')).code).toBe(7);
    const queued = site.start('push --wait 100');
    await expect.poll(() => queued.output.stderr, { timeout: 60_000 }).toContain('waiting for the lock');
    held.open();
    expect([(await first.done).code, (await queued.done).code]).toEqual([0, 0]);
    expect(site.hosted()['index.html']).toBe('second');
  });
});
