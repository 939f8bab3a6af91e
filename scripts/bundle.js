// Bundles the source with its dependencies: Node loads a few large files much faster than hundreds of small ones.
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { build } from 'esbuild';
import { node, ROOT } from './steps.js';

/** ssh2 does without its compiled helpers when it can't load them, so no machine needs a compiler. */
const noCompiledHelpers = {
  name: 'no-compiled-helpers',
  setup(bundler) {
    bundler.onResolve({ filter: /^cpu-features$|\.node$/ }, ({ path }) => ({ path, namespace: 'absent' }));
    bundler.onLoad({ filter: /./, namespace: 'absent' }, () => ({ contents: "throw new Error('Not bundled');" }));
  },
};

/** With DEBUG=*, which CI jobs set for other tools, simple-git would print Git's arguments and the whole environment. */
const noDebugLog = {
  name: 'no-debug-log',
  setup(bundler) {
    bundler.onLoad({ filter: /node_modules[\\/]debug[\\/]src[\\/]\w+\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/\bprocess\.env\.DEBUG\b/g, 'exports.unused'),
    }));
  },
};

/** string-width spends up to 0.1 s on Unicode tables as it loads. yargs imports it always, and help is plain ASCII. */
const lateStringWidth = {
  name: 'late-string-width',
  setup(bundler) {
    bundler.onResolve({ filter: /^string-width$/ }, ({ kind, resolveDir }) =>
      kind === 'import-statement' ? { path: relative(ROOT, resolveDir), namespace: 'late' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'late' }, ({ path }) => ({
      contents: `export default (text, options) =>
        typeof text === 'string' && /^[ -~]*$/.test(text) ? text.length : require('string-width').default(text, options);`,
      resolveDir: join(ROOT, path),
    }));
  },
};

/** Large libraries that only some runs need. Each is a file of its own, which is read on first use. */
const APART =
  /^(ssh2|undici|node-forge|isomorphic-git|fast-xml-parser|tar-stream|yauzl|basic-ftp|simple-git|diff|yaml|@clack)(\/|$)/;

/** Leaves those libraries out, and notes in `wanted` which modules each one's file must export. */
function keepApart(wanted) {
  return {
    name: 'apart',
    setup(bundler) {
      bundler.onResolve({ filter: APART }, ({ path }) => ({ path, namespace: 'apart' }));
      bundler.onResolve({ filter: /./, namespace: 'apart' }, ({ path }) => ({ path, external: true }));
      bundler.onLoad({ filter: /./, namespace: 'apart' }, ({ path }) => {
        const file = `./libraries/${/[\w-]+/.exec(path)[0]}.cjs`;
        wanted.set(file, (wanted.get(file) ?? new Set()).add(path));
        return { contents: `module.exports = require('${file}')['${path}'];` };
      });
    },
  };
}

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  // Node loads CommonJS sooner than a module, and its own modules only once they are required.
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  // The scripts that cli/start.ts compiles have no `import()`.
  supported: { 'dynamic-import': false },
  // jsonc-parser's `main` is UMD, whose imports a bundler can't follow.
  alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js' },
  // Names stay, for the stack traces of -vv.
  minifySyntax: true,
  minifyWhitespace: true,
  lineLimit: 200,
  metafile: true,
  logLevel: 'error',
};

/** Writes the command, the API and their libraries into `dist`, and returns the files that went into them. */
export async function bundle(dist) {
  const wanted = new Map();
  const own = (entry, file, options) =>
    build({
      ...COMMON,
      entryPoints: [entry],
      outfile: join(dist, file),
      plugins: [keepApart(wanted), lateStringWidth],
      ...options,
    });
  const ours = await Promise.all([
    own('src/cli/main.ts', 'cli.cjs', {
      define: { 'import.meta.url': 'bundleUrl' },
      banner: { js: "'use strict';const bundleUrl=require('node:url').pathToFileURL(__filename);" },
    }),
    own('src/cli/start.ts', 'start.cjs'),
    own('src/cli/precompile.ts', 'precompile.cjs'),
    own('src/index.ts', 'index.js', {
      format: 'esm',
      banner: {
        js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(import.meta.url);",
      },
    }),
  ]);
  const libraries = await Promise.all(
    Array.from(wanted, ([file, modules]) => {
      const contents = [...modules]
        .sort()
        .map((name) => `exports['${name}'] = require('${name}');`)
        .join('\n');
      return build({
        ...COMMON,
        stdin: { contents, resolveDir: ROOT },
        outfile: join(dist, file),
        // What `require` would get is a bundle already, which hides the packages inside it from the notices.
        alias: { 'fast-xml-parser': './node_modules/fast-xml-parser/src/fxp.js' },
        plugins: [noCompiledHelpers, noDebugLog],
      });
    }),
  );
  node(join(dist, 'precompile.cjs'));
  rmSync(join(dist, 'precompile.cjs'));
  // ssh2 talks to PuTTY's agent through this program, and looks for it at ../util.
  cpSync(join(ROOT, 'node_modules/ssh2/util/pagent.exe'), join(dist, 'util/pagent.exe'));
  return [...ours, ...libraries].flatMap(({ metafile }) => Object.keys(metafile.inputs));
}
