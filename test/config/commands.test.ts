import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseDocument } from '../../src/config/document.ts';
import { addTarget } from '../../src/project/add.ts';
import { startVsftpd } from '../servers/ftp.ts';
import { AWKWARD_PASSWORD, AWKWARD_USER, createHost, lacksServers, PASSWORD, USER } from '../servers/host.ts';
import { runCli } from '../support/cli.ts';
import { writeTree } from '../support/repo.ts';
import { project } from './support.ts';

function setUp(config, overrides) {
  const { folder, file, context } = project(config, overrides);
  const text = () => readFileSync(file, 'utf8');
  return {
    folder,
    file,
    context,
    text,
    written: () => parseDocument(text(), '').values,
    run: (args, env) => runCli(args, { cwd: folder, env }),
  };
}

test('add, list and remove keep the comments, and a dry run keeps everything', async () => {
  const original = '{\n  // ours\n  "a": "./a"\n}\n';
  const { run, text, written, folder } = setUp(original);
  expect((await run(['add', 'b', '../out', '--dry-run'])).code).toBe(0);
  expect(text()).toBe(original);
  writeTree(folder, { 'sub/x': '' });
  await runCli(['add', 'b', './out', '--live', '--branch', 'main', '--source', '.'], { cwd: join(folder, 'sub') });
  expect(written().b).toEqual({
    connection: './sub/out',
    source: 'sub',
    branch: 'main',
    live: true,
    forwardOnly: true,
  });
  expect(existsSync(join(folder, 'sub/out'))).toBe(false);
  expect((await run(['list'])).stdout).toBe('a  ./a\nb  ./sub/out  live, branch main\n');
  expect((await run(['add', 'b', './x'])).stderr).toContain('already');
  await run(['remove', 'b', '--dry-run']);
  expect(written().b).toBeDefined();
  expect((await run(['remove', 'bb'])).stderr).toContain('Did you mean "b"?');
  await run(['remove', 'b']);
  expect(text()).toBe(original);
});

test('add refuses what is missing or malformed, and never repeats a password', async () => {
  const { run, file } = setUp(undefined);
  const cases = [
    [3, 'site'],
    [2, 'ftp://u:hunter2@host'],
    [6, 'site', 'fpt://u:hunter2@host'],
    [2, 'site', 'ftp://u:hunter2/x@host'],
    [2, 'site', 'u:hunter2@host'],
  ];
  for (const [code, ...args] of cases) {
    const result = await run(['add', ...args, '--json']);
    expect(result.code).toBe(code);
    expect(result.stdout + result.stderr).not.toContain('hunter2');
  }
  expect(existsSync(file)).toBe(false);
  expect((await run(['list'])).stderr).toContain('git enmuster add');
});

test('list masks every secret, and needs no variable', async () => {
  const { run } = setUp({
    '*': { password: 'hunter2', proxy: 'p:hunter2@proxy', healthCheck: { url: 'https://u:hunter2@host/' } },
    a: 'ftp://u:hun/ter2@host/www',
    b: {
      connection: 'sftp://u:${P}@${HOST}/',
      passwordCommand: 'echo hunter2',
      key: '-----BEGIN PRIVATE KEY-----hunter2',
    },
    both: ['a', 'b'],
  });
  const [plain, json] = await Promise.all([run(['list', '-v']), run(['list', '--json'])]);
  expect(plain.stdout + json.stdout).not.toContain('ter2');
  expect(json.json.results).toMatchObject([
    { target: 'a', url: 'ftp://u:***@host/www' },
    { target: 'b', url: 'sftp://u:***@${HOST}/' },
    { group: 'both', members: ['a', 'b'] },
    { inherited: true },
  ]);
});

describe.skipIf(lacksServers('vsftpd'))('add, on a real server', () => {
  let host = null;
  let server = null;
  beforeAll(async () => {
    host = createHost();
    server = `${host.address}:${(await startVsftpd(host)).port}`;
  });
  afterAll(() => host?.stop());

  test('writes nothing if the login fails', async () => {
    const { run, file } = setUp(undefined);
    expect((await run(['add', 'site', `ftp://${USER}:wrong@${server}/www`])).code).toBe(4);
    expect(existsSync(file)).toBe(false);
  });

  test('pins a certificate only when told to, and leaves the password to a variable', async () => {
    const { run, written, folder } = setUp(undefined);
    const path = `${server}/${host.newFolder().name}`;
    const args = ['add', 'site', `ftpes://${USER}:${PASSWORD}@${path}`];
    const refused = await run(args);
    expect(refused.code).toBe(4);
    const certificate = /--certificate (\S+)/.exec(refused.stderr)[1];
    expect((await run([...args, '--certificate', certificate])).stdout).toContain('SITE_PASSWORD');
    expect(written().site).toEqual({
      connection: `ftpes://${USER}@${path}`,
      certificate,
      password: '${SITE_PASSWORD:-}',
    });
    writeTree(folder, { a: '' });
    expect((await run(['push'], { SITE_PASSWORD: PASSWORD })).code).toBe(0);
  });

  test('asks for all that is missing, again for a mistyped password, and can keep the password with Git', async () => {
    const answers = [`ftpes://${server}/www`, AWKWARD_USER];
    const passwords = ['mistyped', AWKWARD_PASSWORD];
    const asked = [];
    const ask = (answer) => async (question) => asked.push(question) && answer();
    const prompter = {
      text: ask(() => answers.shift()),
      secret: ask(() => passwords.shift()),
      confirm: ask(() => true),
    };
    const { context, written, text, run } = setUp(undefined, { prompter });
    writeTree(context.env.HOME, { '.gitconfig': '[credential]\nhelper = store' });
    await addTarget({ context }, 'site', {});
    expect(asked.map((question) => question.split(' ')[0]).sort()).toEqual([
      'Address',
      'Keep',
      'Password',
      'Password',
      'Trust',
      'URL',
      'User',
    ]);
    expect(written().site).toMatchObject({ user: AWKWARD_USER, certificate: expect.any(String) });
    expect(text()).not.toContain('§');
    expect((await run(['history'], { HOME: context.env.HOME })).code).toBe(0);
  });
});
