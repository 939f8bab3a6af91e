import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { blobId } from '../../src/base/content.ts';
import { canVisitorFetch } from '../../src/deploy/visitor/fetchable.ts';
import { failureOf, project } from '../config/support.ts';
import { lacksApache, startApache } from '../servers/apache.ts';
import { createHost, freePort } from '../servers/host.ts';
import { testContext } from '../support/context.ts';
import { writeTree } from '../support/repo.ts';
import { testTarget } from '../support/target.ts';

test('siteUrl and webRoot are read in their usual spellings', async () => {
  const read = (settings) => project({ site: { connection: './a', ...settings } }).target('site');
  expect(await read({ siteUrl: 'https://a.test/shop', webRoot: './public/' })).toMatchObject({
    siteUrl: 'https://a.test/shop/',
    webRoot: 'public',
  });
  for (const webRoot of ['.', './', '/']) expect((await read({ webRoot })).webRoot).toBe('');
  for (const siteUrl of ['a.test', 'https://a.test/?x', 'https://a.test/index.php']) {
    expect((await failureOf(read({ siteUrl }))).exitCode).toBe(2);
  }
  expect((await failureOf(read({ webRoot: '../www' }))).exitCode).toBe(2);
});

describe.skipIf(lacksApache())('whether a visitor can fetch a file', () => {
  const FILES = {
    '.env': 'KEY=1',
    'a #1?.sql': 'x'.repeat(3_000_000),
    'public/db.sql': 'select',
    'public/.htaccess':
      '<Files "denied.sql">\nRequire all denied\n</Files>\nRewriteEngine on\nRewriteRule soft page.html',
    'public/denied.sql': 'denied',
    'public/soft.sql': 'soft',
    'public/page.html': '<p>Not here</p>',
  };
  const on = {};
  beforeAll(async () => {
    on.host = createHost();
    writeTree(join(on.host.home, 'app'), FILES);
    const { http } = await startApache(on.host, { php: false, config: 'AddType text/html .html' });
    on.url = `http://127.0.0.1:${http}`;
  });
  afterAll(() => on.host.stop());

  async function ask(path, settings) {
    const bytes = Buffer.from(FILES[path]);
    const target = testTarget({ connection: { scheme: 'ftp', host: 'unused', path: 'app' }, ...settings });
    const file = { id: await blobId([bytes], bytes.length), size: bytes.length };
    return canVisitorFetch({ target, context: testContext() }, path, file);
  }

  test('is decided by the bytes that come back', async () => {
    const [root, below] = [{ siteUrl: `${on.url}/app/` }, { siteUrl: `${on.url}/app/public/` }];
    expect(await ask('.env', root)).toEqual({ answer: 'yes', url: `${on.url}/app/.env` });
    expect((await ask('a #1?.sql', root)).answer).toBe('yes');
    expect((await ask('.env', { siteUrl: `${on.url}/` })).answer).toBe('yes');
    expect((await ask('public/db.sql', below)).answer).toBe('yes');
    expect(await ask('.env', below)).toEqual({ answer: 'no', status: 404 });
    expect(await ask('.env', { ...below, webRoot: 'public' })).toEqual({ answer: 'no' });
    expect(await ask('public/denied.sql', root)).toEqual({ answer: 'no', status: 403 });
    expect(await ask('public/soft.sql', root)).toEqual({ answer: 'no', status: 200 });
  });

  test('is unknown without proof', async () => {
    const health = (path) => ({ steps: { healthCheck: { url: `${on.url}${path}` } } });
    expect((await ask('.env', health('/app/public/page.html'))).answer).toBe('yes');
    expect((await ask('.env', health('/other/'))).answer).toBe('unknown');
    expect((await ask('.env', {})).answer).toBe('unknown');
    expect((await ask('.env', { siteUrl: `http://127.0.0.1:${await freePort()}/` })).answer).toBe('unknown');
  });
});
