// Bundles the window's page, which runs in a browser and loads nothing from anywhere else.
import { build } from 'esbuild';
import { ROOT } from './steps.js';

/** Writes the page into `folder`, and returns the files that went into it. */
export async function bundlePage(folder) {
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['index.html', 'icon.svg', 'main.css', 'main.tsx'].map((name) => `src/ui/page/${name}`),
    outdir: folder,
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    format: 'esm',
    target: ['chrome111', 'firefox121', 'safari16.4'],
    minify: true,
    metafile: true,
    logLevel: 'error',
  });
  return Object.keys(metafile.inputs);
}
