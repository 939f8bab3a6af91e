// Bundles the source with its dependencies: Node loads a few large files much faster than hundreds of small ones.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from './steps.js';

/** ssh2's compiled helpers and its Pageant program can't be bundled. They are looked for beside the installed ssh2. */
const installedSsh2 = {
  name: 'installed-ssh2',
  setup(bundler) {
    bundler.onLoad({ filter: /node_modules[\\/]ssh2[\\/]lib[\\/].*\.js$/ }, ({ path }) => {
      const installed = `require.resolve('ssh2/${path.replaceAll('\\', '/').split('/ssh2/').at(-1)}')`;
      const contents = readFileSync(path, 'utf8')
        .replace(/require\(('cpu-features'|'[^']+\.node')\)/g, `require('module').createRequire(${installed})($1)`)
        .replace(/\b__dirname\b/g, `require('path').dirname(${installed})`);
      return { contents };
    });
    bundler.onResolve({ filter: /^ssh2\/lib\// }, ({ path, kind }) =>
      kind === 'require-resolve' ? { path, external: true } : undefined,
    );
  },
};

export async function bundle(entryPoints, outdir) {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints,
    outdir,
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    // jsonc-parser's `main` is UMD, whose imports a bundler can't follow.
    alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
    // Names stay, for the stack traces of -vv.
    minifySyntax: true,
    minifyWhitespace: true,
    lineLimit: 200,
    banner: { js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(import.meta.url);" },
    plugins: [installedSsh2],
    metafile: true,
    logLevel: 'error',
  });
  return Object.keys(metafile.inputs);
}

/** Collects the licence of every package that one of the bundled files came from. */
export function writeNotices(inputs, file) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []));
  const notices = [...folders].sort().map((folder) => {
    const read = (name) => readFileSync(join(ROOT, folder, name), 'utf8').trim();
    const { name, version, license, author } = JSON.parse(read('package.json'));
    const texts = readdirSync(join(ROOT, folder)).filter((entry) => /^(licen[cs]e|copying|notice)/i.test(entry));
    const declared = `Licence: ${license}. Author: ${author?.name ?? author ?? 'not named'}.`;
    return [`${name} ${version}`, ...(texts.length > 0 ? texts.map(read) : [declared])].join('\n\n');
  });
  const heading = 'The files in this folder include code from the following packages.';
  writeFileSync(file, `${[heading, ...notices].join(`\n\n${'-'.repeat(79)}\n\n`)}\n`);
}
