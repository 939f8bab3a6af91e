import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/context.ts';
import { readTree, writeTree } from '../support/repo.ts';
import { newcomer } from './support.ts';

const npm = (name, build = 'true') => ({
  'package.json': JSON.stringify({ scripts: { build }, devDependencies: { [name]: '1' } }),
});
const VITE = { ...npm('vite'), 'index.html': 'source', '.gitignore': 'dist' };
const LARAVEL = { artisan: '', 'composer.json': '{"require": {"laravel/framework": "^11"}}' };
const NEXT_EXPORT = { ...npm('next'), 'next.config.mjs': "export default {\n  output: 'export',\n};" };

async function added(files, options, person = {}) {
  const site = newcomer(files, { person });
  const root = tempFolder();
  await site.add(root, options);
  const { connection: _, ...settings } = site.written();
  return { ...site, root, settings };
}

describe('recipes', () => {
  test.each([
    ['Vite', VITE, { source: 'dist', before: ['npm run build'], linger: ['/assets/'], tracker: undefined }],
    [
      'Vite, elsewhere',
      { ...VITE, 'vite.config.ts': "// outDir: 'old'\nbuild: { outDir: './www/' }" },
      { source: 'www', tracker: 'folder' },
    ],
    ['Astro', npm('astro'), { source: 'dist' }],
    ['Next', NEXT_EXPORT, { source: 'out' }],
    ['Hugo', { 'hugo.toml': '' }, { source: 'public' }],
    ['an older Hugo', { 'config.toml': 'baseURL = "/"\npublishDir = "docs"', 'content/a.md': '' }, { source: 'docs' }],
    [
      'Laravel',
      LARAVEL,
      { include: ['vendor/'], purge: ['storage/framework/views', 'bootstrap/cache'], webRoot: 'public' },
    ],
    ['Laravel with Vite', { ...LARAVEL, ...npm('laravel-vite-plugin') }, { include: ['vendor/', 'public/build/'] }],
  ])('%s is recognised', async (_, files, expected) => {
    const { settings } = await added(files);
    expect(Object.fromEntries(Object.keys(expected).map((key) => [key, settings[key]]))).toEqual(expected);
  });

  test.each([
    ['plain pages', { 'index.html': '' }],
    ['Next with a server', { ...npm('next'), 'next.config.js': "module.exports = {\n  // output: 'export',\n};" }],
    ['Astro with a server', { ...npm('astro'), 'astro.config.mjs': 'export default { adapter: node() };' }],
    ['a framework that only builds with Vite', npm('vite')],
    ['a build that leaves the project', { ...VITE, 'vite.config.js': "build: { outDir: '../x' }" }],
    ['another source than the build', { ...VITE, 'docs/a': '' }, { source: 'docs' }],
  ])('nothing is proposed for %s', async (_, files, options = {}) => {
    expect((await added(files, options)).settings).toEqual(options);
  });

  test('a static site is shown its settings, and then deploys its build, also if it was given a branch', async () => {
    const files = { ...VITE, ...npm('vite', 'node build.cjs') };
    files['build.cjs'] = "fs = require('fs'); fs.mkdirSync('dist'); fs.writeFileSync('dist/index.html', 'built');";
    const site = await added(files, { branch: 'main' });
    expect(site.asked.at(-1)).toMatch(/"branch" can't stay.*"source": "dist"/s);
    await site.push();
    expect(readTree(site.root)).toEqual({ 'index.html': 'built' });
  });

  test("WordPress keeps the host's config and uploads", async () => {
    const site = await added({ 'wp-config.php': 'local', 'wp-content/uploads/a.jpg': 'a', 'index.php': '' });
    writeTree(site.root, { 'wp-config.php': 'live' });
    await site.push();
    site.commit({ 'wp-content/uploads/a.jpg': null });
    await site.push();
    expect(readTree(site.root)).toEqual({ 'wp-config.php': 'live', 'wp-content/uploads/a.jpg': 'a', 'index.php': '' });
  });

  test('what "*" sets is not proposed again, and what is declined is not written', async () => {
    const shared = { '.enmuster.env': '{"*": {"before": "make", "branch": "main"}}' };
    const { settings } = await added({ ...VITE, ...shared });
    expect([settings.source, settings.before, settings.branch]).toEqual(['dist', undefined, null]);
    expect((await added(VITE, {}, { declines: /Vite/ })).settings).toEqual({});
  });

  test('with no terminal they are only printed, unless --site-url comes with --yes', async () => {
    const [script, newer] = [newcomer(VITE), newcomer(VITE)];
    expect((await script.add('../out', { yes: true })).advice).toEqual([expect.stringContaining('"source": "dist"')]);
    expect(script.written()).toEqual({ connection: '../out' });
    await newer.add('../out', { yes: true, siteUrl: 'example.com' });
    expect(newer.written()).toMatchObject({ source: 'dist', siteUrl: 'https://example.com/' });
  });
});

describe('export-ignore', () => {
  const paths = ['index.php', 'a.md', 'LICENSE.md', 'tests/t.php', 'lib/tests/t.php', 'lib/x/demo/d', 'lib/x/y.md'];
  const files = {
    ...Object.fromEntries(paths.map((path) => [path, ''])),
    '.gitattributes':
      '/tests export-ignore\r\n*.md text export-ignore\n/LICENSE.md -export-ignore\n/gone export-ignore\n.gitattributes export-ignore\n/lib/tests/ export-ignore\n',
    'lib/.gitattributes': 'demo export-ignore\n',
  };

  test.each([
    ['.', ['/tests', '*.md', '!/LICENSE.md', '/lib/tests/', '/lib/**/demo'], ['LICENSE.md', 'index.php', 'lib/keep']],
    ['lib', ['*.md', '/tests/', 'demo'], ['keep']],
  ])('from the source %s, what `git archive` leaves out is excluded', async (source, exclude, deployed) => {
    const site = await added({ ...files, 'lib/keep': '' }, { source });
    expect(site.settings.exclude).toEqual(exclude);
    await site.push();
    expect(Object.keys(readTree(site.root)).sort()).toEqual(deployed);
  });

  test('nothing is asked about paths that are left out anyway', async () => {
    const { asked } = await added({ a: '', '.gitattributes': '.gitattributes export-ignore' });
    expect(asked).toEqual([expect.stringMatching(/^Address/)]);
  });
});

describe("the site's address", () => {
  test.each(['ftp://example.com', 'https://example.com/index.php', 'https://me:hunter2@example.com', 'a b'])(
    '%s is refused before anything is written',
    async (siteUrl) => {
      const site = newcomer({ a: '' });
      await expect(site.add('../out', { siteUrl })).rejects.toMatchObject({
        exitCode: 2,
        message: expect.not.stringContaining('hunter2'),
      });
      expect(existsSync(join(site.folder, '.enmuster.env'))).toBe(false);
    },
  );

  test('is asked for again after a slip', async () => {
    const { settings } = await added({ a: '' }, {}, { texts: ['htps://example.com', ' example.com/blog '] });
    expect(settings).toEqual({ siteUrl: 'https://example.com/blog/' });
  });
});
