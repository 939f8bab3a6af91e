import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { GROUPS, groupsLeavingOut, groupsOfSecrets, NO_EXTENSION } from '../../src/source/built-in-rules.ts';
import { testRepo, writeTree } from '../support/repo.ts';
import { filesOf, folderWith, snapshotOf } from './support.ts';

const { privateKey, publicKey } = generateKeyPairSync('ed25519');
const PEM = privateKey.export({ type: 'pkcs8', format: 'pem' });
const PUBLIC_PEM = publicKey.export({ type: 'spki', format: 'pem' });
const OPENSSH = PEM.replaceAll('PRIVATE', 'OPENSSH PRIVATE');
const COMPOSER = '{"http-basic": {"repo.example.com": {"username": "me", "password": "pw"}}}';

const LOGINS = {
  '.vscode/sftp.json': '{}',
  'phploy.ini': 'pass = pw',
  'deployment.ini': '[site]\nremote = ftp://me:pw@example.com/\n',
  'deployment.php': "<?php return ['remote' => 'ftps://example.com', 'password' => 'pw'];",
  'theme/sftp-config.json': '{}',
  'theme/sftp.json': '{"host": "example.com"}',
  'a/b/.git-credentials': 'https://me:pw@example.com',
  'winscp.INI': '',
  'auth.json': COMPOSER,
  'utf16/auth.json': Buffer.from(`\ufeff${COMPOSER}`, 'utf16le'),
  '.npmrc': '//registry.example.com/:_authToken=abc\n',
  '.yarnrc.yml': 'npmAuthToken: "abc"\n',
  'keys/id_rsa': 'anything',
  'keys/deploy_key': PEM,
  'keys/production': OPENSSH,
  'keys/server.pem': `\ufeff${OPENSSH.replaceAll('\n', '\r\n')}`,
  '.ssh/config': '',
};
const TOOLS = { '.github/workflows/ci.yml': '', 'lib/.idea/workspace.xml': '', '.gitlab-ci.yml': '', Jenkinsfile: '' };
const CLUTTER = { 'a/Thumbs.db': '', 'Desktop.ini': '', 'a/._a': '', '__MACOSX/a/b': '', 'Icon\r': '' };
const INNOCENT = {
  'locales/en/auth.json': '{"password": "Password", "bearer": "Bearer"}',
  'docs/deployment.php': '<?php echo "Set a password for ftp://example.com";',
  'app/deployment.ini': 'environment = production\n',
  'app/.npmrc': 'engine-strict=true\n//registry.example.com/:_authToken=${NPM_TOKEN}\n',
  'keys/id_rsa.pub': 'ssh-rsa AAAA',
  'cacert.pem': PUBLIC_PEM,
  LICENSE: 'A key starts with -----BEGIN OPENSSH PRIVATE KEY-----',
  Icon: '',
  'github/index.html': '',
  '.well-known/security.txt': '',
  '.htaccess': '',
  '.env.example': 'KEY=',
  'migrations/001.sql': 'CREATE TABLE a (b int); INSERT INTO a VALUES (1);',
  'vendor/acme/jwt/tests/private.key': PEM,
};
const SECRETS = {
  '.env': 'KEY=1',
  'app/.env.production': 'KEY=1',
  'dump.sql': 'x',
  'shop.sql': '/*M!999999\\- enable the sandbox mode */\n-- MariaDB dump 10.19\n',
  'a/site.sql.gz': 'x',
  'data/app.db': 'SQLite format 3\0',
  'wp-config.php.bak': 'x',
  'storage/oauth-private.key': PEM,
};
const ALL = { ...LOGINS, ...TOOLS, ...CLUTTER, ...INNOCENT, ...SECRETS };

const sorted = (...sets) => sets.flatMap(Object.keys).sort();
const pathsOf = async (folder, settings) => sorted(await filesOf(folder, settings));

async function secretsOf(folder, settings) {
  const { entries, secretAt } = await snapshotOf(folder, settings);
  const found = await Promise.all([...entries.keys()].map(async (path) => ((await secretAt(path)) ? path : [])));
  return found.flat().sort();
}

describe('logins, tools and clutter', () => {
  test.each([
    ['a commit', () => [testRepo(ALL).folder]],
    ['a folder', () => [folderWith(ALL)]],
    [
      'what is included',
      () => {
        const { folder } = testRepo({ '.htaccess': '' });
        writeTree(folder, ALL);
        return [folder, { include: ['.'] }];
      },
    ],
  ])('are left out of %s, and their innocent namesakes are not', async (_, make) => {
    const { entries, isExcluded } = await snapshotOf(...make());
    expect([...entries.keys()].sort()).toEqual(sorted(INNOCENT, SECRETS));
    expect(sorted(LOGINS, TOOLS, CLUTTER).filter((path) => !isExcluded(path))).toEqual([]);
  });

  test.each([
    [['!.github/'], ['.github/a.yml', '.github/b/c.yml', '.github/b/d.yml']],
    [['!.github/b/'], ['.github/b/c.yml', '.github/b/d.yml']],
    [
      ['!/.github/b/c.yml', '!.vscode/sftp.json'],
      ['.github/b/c.yml', '.vscode/sftp.json'],
    ],
    [['!.vscode/'], ['.vscode/tasks.json']],
    [['!auth.json'], ['auth.json']],
    [['!*.yml'], []],
    [['!.github/', '*.yml'], []],
  ])('%j brings back %j', async (exclude, back) => {
    const files = ['.github/a.yml', '.github/b/c.yml', '.github/b/d.yml', '.vscode/sftp.json', '.vscode/tasks.json'];
    const folder = folderWith({ ...Object.fromEntries(files.map((path) => [path, ''])), 'auth.json': COMPOSER });
    expect(await pathsOf(folder, { exclude })).toEqual(back);
  });

  test('every name of the table is found, in any case', () => {
    for (const group of GROUPS.filter(({ kind }) => kind !== 'never')) {
      const find = group.kind === 'private' ? groupsOfSecrets : groupsLeavingOut;
      for (const name of group.names) {
        const path = `a/${name.replace(NO_EXTENSION, 'x').replace(/[*?]|\[(.).*\]/g, (_, first = 'x') => first)}`;
        for (const spelt of [path, path.toUpperCase()])
          expect(find(spelt.replace(/\/$/, ''), name.endsWith('/')), spelt).toContain(group);
      }
    }
  });

  test('each path that is left out has its reason', async () => {
    const files = { '.vscode/sftp.json': '', 'auth.json': COMPOSER, 'a.md': '', 'b.less': '', '.envrc': '' };
    const settings = { exclude: ['*.md'], symlinks: 'skip', modifiers: [{ pattern: /less$/, filter: '' }] };
    const { leftOut } = await snapshotOf(folderWith(files, { link: 'a.md' }), settings);
    expect(Object.fromEntries(leftOut.map(({ path, rule }) => [path, rule]))).toEqual({
      '.vscode/': 'tool',
      '.vscode/sftp.json': 'login',
      'auth.json': 'login',
      'a.md': 'exclude',
      'b.less': 'filter',
      '.envrc': 'never',
      link: 'symlinks',
    });
    expect(leftOut.find(({ path }) => path === 'a.md').why).toContain('"*.md"');
  });
});

describe('what no visitor should fetch', () => {
  test('is known by its name or its content', async () => {
    expect(await secretsOf(testRepo(ALL).folder)).toEqual(sorted(SECRETS));
  });

  test('can be asked for by name, but not by its folder or a sweeping pattern', async () => {
    const folder = folderWith({ '.env': 'x', 'a/dump.sql': 'x', 'a/auth.json': COMPOSER, 'phploy.ini': 'x' });
    expect(await secretsOf(folder, { exclude: ['!.env', '!*.sql', '!phploy.ini'] })).toEqual([]);
    expect(await secretsOf(folder, { exclude: ['/*', '!/a/', '!*.json'] })).toEqual(['a/auth.json', 'a/dump.sql']);
  });

  test('counts under the name that it gets on the host', async () => {
    const modifiers = [{ pattern: /^settings$/, rename: '.env' }];
    expect(await secretsOf(folderWith({ settings: 'x' }), { modifiers })).toEqual(['.env']);
  });
});

test("the manual's tables of names are current", async () => {
  const manual = join(import.meta.dirname, '../../docs/sources.md');
  const show = (name) => (name === NO_EXTENSION ? 'any name with no dot' : `\`${name.replace('\r', '\\r')}\``);
  const row = ({ what, names, except, holds }) => {
    const unless = except ? `; but not ${except.map(show).join(', ')}` : '';
    return `| ${what[0].toUpperCase()}${what.slice(1)} | ${names.map(show).join(', ')}${unless} | ${holds?.[1] ?? ''} |\n`;
  };
  const table = (title, ...kinds) =>
    `\n| ${title} | Names | Only if it holds |\n| --- | --- | --- |\n${GROUPS.filter(({ kind }) => kinds.includes(kind))
      .map(row)
      .join('')}`;
  const tables = [
    table('Never deployed', 'never'),
    table('Left out unless negated', 'login', 'tool', 'clutter'),
    table('Deployed with a warning', 'private'),
  ];
  const [before, , after] = readFileSync(manual, 'utf8').split(/(?<=-u -->\n)([\s\S]*)(?=<!-- End)/);
  await expect(`${before}${tables.join('')}\n${after}`).toMatchFileSnapshot(manual);
});
