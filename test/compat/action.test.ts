import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, inject, test } from 'vitest';
import { parse } from 'yaml';
import { startVsftpd } from '../servers/ftp.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { startSshd } from '../servers/ssh.ts';
import { ROOT } from '../support/cli.ts';
import { tempFolder } from '../support/context.ts';
import { readTree, testRepo, writeTree } from '../support/repo.ts';
import { ftpDeploy } from './support.ts';

const action = parse(readFileSync(join(ROOT, 'action.yml'), 'utf8'));
const STATE = '.ftp-deploy-sync-state.json';
let checkout = '';
let runnerTemp = '';

/** Runs the steps of action.yml as GitHub documents them for a composite action. */
function runAction(workspace, inputs, jobEnv = {}) {
  expect(Object.keys(action.inputs)).toEqual(expect.arrayContaining(Object.keys(inputs)));
  const files = tempFolder();
  const scope = { inputs, steps: {} };
  const evaluate = (text) =>
    text.replace(/\$\{\{ (\S+) \}\}/g, (_, path) => path.split('.').reduce((sofar, key) => sofar?.[key], scope) ?? '');
  let [log, status] = ['', 0];
  writeTree(files, { summary: '' });
  for (const { id, shell, run, env = {} } of action.runs.steps) {
    writeTree(files, { [`${id}.sh`]: evaluate(run), [id]: '' });
    const result = spawnSync(shell, ['--noprofile', '--norc', '-eo', 'pipefail', join(files, `${id}.sh`)], {
      cwd: workspace.folder,
      encoding: 'utf8',
      env: {
        // npm needs this machine's settings.
        ...(id === 'build' ? process.env : workspace.env),
        ...{ CI: 'true', GITHUB_ACTIONS: 'true', GITHUB_ACTION_PATH: checkout, RUNNER_TEMP: runnerTemp },
        ...{ GITHUB_WORKSPACE: workspace.folder, GITHUB_SHA: workspace.git('rev-parse', 'HEAD') },
        ...{ GITHUB_OUTPUT: join(files, id), GITHUB_STEP_SUMMARY: join(files, 'summary') },
        ...jobEnv,
        ...Object.fromEntries(Object.entries(env).map(([name, value]) => [name, evaluate(value)])),
      },
    });
    const lines = readFileSync(join(files, id), 'utf8').split('\n').filter(Boolean);
    scope.steps[id] = { outputs: Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2))) };
    log += result.stdout + result.stderr;
    status = result.status;
    if (status !== 0) break;
  }
  const obeyed = log.replace(/^::stop-commands::(.+)\n[\s\S]*?^::\1::\n/gm, '').match(/^\s*::.*/gm) ?? [];
  return {
    ...{ status, log, commands: obeyed.map(decodeURIComponent), summary: readFileSync(join(files, 'summary'), 'utf8') },
    outputs: Object.fromEntries(Object.entries(action.outputs).map(([name, { value }]) => [name, evaluate(value)])),
  };
}

test('no step puts an expression in a script, and every input reaches the deploy', () => {
  for (const { run } of action.runs.steps) expect(run).not.toContain('${{');
  const passed = Object.values(action.runs.steps.at(-1).env);
  for (const name of Object.keys(action.inputs)) expect(passed).toContain(`\${{ inputs.${name} }}`);
});

describe.skipIf(lacksServers('vsftpd', 'sshd'))('the Action, from a plain checkout', () => {
  let host = null;
  let port = 0;
  beforeAll(async () => {
    host = createHost();
    ({ port } = await startVsftpd(host));
    const folder = mkdtempSync(join(inject('runFolder'), 'action '));
    [checkout, runnerTemp] = [join(folder, 'checkout'), join(folder, 'temp')];
    mkdirSync(runnerTemp);
    const listed = execFileSync('git', ['ls-files', '-zco', '--exclude-standard'], { cwd: ROOT, encoding: 'utf8' });
    for (const path of listed.split('\0').filter((each) => each && existsSync(join(ROOT, each))))
      cpSync(join(ROOT, path), join(checkout, path));
  });
  afterAll(() => host?.stop());

  function setUp(files) {
    const { name, root } = host.newFolder();
    const login = { server: host.address, port, username: USER, password: PASSWORD, 'server-dir': `${name}/` };
    return { repo: testRepo(files), root, name, login };
  }

  test('carries on from FTP-Deploy-Action, with the same inputs', { timeout: 300_000 }, async () => {
    const site = { 'www/index.php': '1', 'www/same': 's', 'www/old/a': 'a', 'www/config.php': 'dev', 'notes.md': '' };
    const { repo, root, login } = setUp(site);
    const inputs = { ...login, 'local-dir': './www/', exclude: '**/.git*\nconfig.php\n**/*.{sql,log}\n' };
    await ftpDeploy(repo.folder, host, port, { ...inputs, exclude: inputs.exclude.trim().split('\n') });
    rmSync(join(repo.folder, 'www', STATE));
    writeTree(root, { 'config.php': 'live' });
    const commit = repo.commit({ 'www/index.php': '2', 'www/old': null, 'www/new': 'n', 'www/db/dump.sql': 'x' });

    const tried = runAction(repo, { ...inputs, 'dry-run': 'true' });
    expect(tried, tried.log).toMatchObject({ status: 0, log: expect.stringContaining('update index.php') });
    expect(readdirSync(root)).not.toContain('.enmuster');
    const run = runAction(repo, inputs);
    expect(run.outputs).toEqual({
      outcome: 'deployed',
      commit,
      added: '1',
      updated: '1',
      deleted: '1',
      moved: '0',
      changed: '3',
    });
    expect(run.commands).toEqual([]);
    expect(run.summary).toContain('<code>index.php</code>');
    expect(readTree(root, ['.enmuster', STATE])).toEqual({
      'index.php': '2',
      same: 's',
      new: 'n',
      'config.php': 'live',
    });
    expect(repo.git('status', '--porcelain')).toBe('');

    expect(existsSync(join(root, STATE))).toBe(true);
    expect(runAction(repo, { ...inputs, confirm: 'true' }).outputs).toMatchObject({
      outcome: 'unchanged',
      changed: '0',
    });
    expect(existsSync(join(root, STATE))).toBe(false);
  });

  test('steps that share a folder by their state-name leave each other alone', async () => {
    const { repo, root, login } = setUp({ 'a/one': '1', 'b/two': '2' });
    const [first, second] = ['a', 'b'].map((name) => ({
      ...login,
      'local-dir': `${name}/`,
      'state-name': `${name}.json`,
    }));
    await ftpDeploy(repo.folder, host, port, first);
    expect(runAction(repo, second).outputs.changed).toBe('1');
    expect(runAction(repo, first).outputs).toMatchObject({ outcome: 'recorded', changed: '0' });
    expect(readTree(root)).toMatchObject({ one: '1', two: '2' });
  });

  test('an unknown certificate is refused, and the error gives the input that pins it', () => {
    const { repo, root, login } = setUp({ a: '1' });
    const refused = runAction(repo, { ...login, protocol: 'ftps' });
    expect(refused).toMatchObject({ status: 4, outputs: { outcome: 'failed' } });
    const [, certificate] = /^::error .*"with": {2}certificate: (\w+)$/s.exec(refused.commands[0]);
    expect(runAction(repo, { ...login, protocol: 'ftps', certificate })).toMatchObject({ status: 0, commands: [] });
    expect(readTree(root)).toEqual({ a: '1' });
    expect(runAction(repo, { ...login, protocol: 'ftps', security: 'loose' })).toMatchObject({
      status: 0,
      commands: [expect.stringMatching(/^::warning .*not checked/)],
    });
  });

  test('SFTP and SSH take a key and a host key', async () => {
    const sshd = await startSshd(host);
    const { repo, root, login } = setUp({ a: '1' });
    const inputs = { ...login, password: '', port: sshd.port, key: readFileSync(sshd.keyFile, 'utf8') };
    expect(runAction(repo, { ...inputs, protocol: 'sftp' }).commands[0]).toContain(`host-key: ${sshd.hostKey}`);
    expect(runAction(repo, { ...inputs, protocol: 'sftp', 'host-key': sshd.hostKey }).status).toBe(0);
    repo.commit({ a: '2' });
    const known = readFileSync(sshd.knownHostsFile, 'utf8');
    expect(runAction(repo, { ...inputs, protocol: 'ssh', 'server-dir': `${root}/`, 'known-hosts': known }).status).toBe(
      0,
    );
    expect(readTree(root)).toEqual({ a: '2' });
  });

  test('with no config, errors name inputs, and no setting or command', () => {
    const { repo, root, login } = setUp({ a: '1' });
    const errorOf = (more) => runAction(repo, { ...login, ...more }).commands.join();
    expect(errorOf({ password: '' })).toMatch(/Give "username" and "password"/);
    expect(errorOf({ 'local-dir': 'dist/' })).toContain('"local-dir"');
    expect(errorOf({})).toBe('');
    writeTree(root, { a: 'hot fix' });
    repo.commit({ a: '2' });
    expect(errorOf({})).toMatch(/- a\nCommit what the host has.* force: true$/s);
  });

  test('inputs and file names stay text', () => {
    const { repo, root, name, login } = setUp({ '::error::x': '1' });
    const folder = '$(touch made) `touch made` ${HOME} 100%41';
    const run = runAction(repo, {
      ...login,
      username: AWKWARD_USER,
      password: AWKWARD_PASSWORD,
      'server-dir': `${name}/${folder}/`,
      'log-level': 'verbose',
    });
    expect(run, run.log).toMatchObject({ status: 0, commands: [] });
    expect(run.log).not.toContain(AWKWARD_PASSWORD);
    expect(readTree(join(root, folder))).toEqual({ '::error::x': '1' });
    expect(repo.git('status', '--porcelain')).toBe('');
  });

  test('with a target it deploys from .enmuster.env, and names the input for each flag that a hint asks for', () => {
    const { repo, root, name } = setUp({ 'web/a': '1' });
    const production = {
      connection: `ftp://${USER}@${host.address}:${port}/${name}`,
      password: '${SECRET}',
      live: true,
    };
    const commit = repo.commit({ 'web/.enmuster.env': JSON.stringify({ production }) });
    const run = (more) =>
      runAction(repo, { target: 'production', 'working-directory': 'web', ...more }, { SECRET: PASSWORD });
    expect(run({})).toMatchObject({ status: 12, commands: [expect.stringMatching(/^::error .* live: true$/s)] });
    expect(run({ live: 'true' }).outputs).toMatchObject({ commit, added: '1' });
    writeTree(root, { a: 'hot fix' });
    repo.commit({ 'web/a': '2' });
    expect(run({ live: 'true' })).toMatchObject({
      status: 11,
      commands: [expect.stringMatching(/- a\n.* force: true$/s)],
    });
    expect(run({ live: 'true', force: 'true' }).status).toBe(0);
    expect(readTree(root)).toEqual({ a: '2' });
  });

  test.each([
    [{ 'dangerous-clean-slate': 'true' }, 'git enmuster clean'],
    [{ server: '' }, 'secret is defined'],
    [{ target: 'production' }, '"server" can\'t be used with "target"'],
    [{ port: 'ftp' }, '"port" must be a number'],
    [{ certificate: 'x' }, 'In the workflow: "certificate"'],
    [{ protocol: 'https' }, 'ftps-legacy'],
    [{ exclude: '!(public)/**\n+(a|b)' }, '+(a|b)'],
  ])('%j is refused, and the host is left alone', (more, words) => {
    const { repo, root, login } = setUp({ a: '1' });
    expect(runAction(repo, { ...login, ...more })).toMatchObject({
      status: 2,
      commands: [expect.stringContaining(words)],
    });
    expect(readdirSync(root)).toEqual([]);
  });
});
