import { chmodSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { removeFolder } from './remove-folder.js';

/** Vitest's global set-up: a folder that all the test files of one run share. */
export default function setup(project) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'enmuster-run-')));
  chmodSync(folder, 0o755);
  project.provide('runFolder', folder);
  return () => removeFolder(folder);
}
