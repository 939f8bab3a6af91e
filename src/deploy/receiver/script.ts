import { readFile } from 'node:fs/promises';
import { packageFile } from '../../base/package.ts';
import { SHARED } from '../../model/release.ts';

export const SCRIPT_NAME = /^enmuster-[0-9a-f]{32}\.php$/;
const DATA_DIR = /^const DATA_DIR = '((?:[^'\\]|\\.)*)';/ms;

/** The receiver's text, with its data folder filled in if one is given. */
export async function receiverScript(dataDir?: string): Promise<string> {
  const text = await readFile(packageFile('server-php/enmuster.php'), 'utf8');
  if (dataDir === undefined) return text;
  return text.replace(DATA_DIR, () => `const DATA_DIR = '${dataDir.replace(/['\\]/g, '\\$&')}';`);
}

/** What an installed receiver says of itself. `undefined` if the text is no receiver. */
export function readScript(text: string): { dataDir: string; protocol: number } | undefined {
  const dataDir = DATA_DIR.exec(text)?.[1]?.replace(/\\(['\\])/g, '$1');
  const protocol = /^const PROTOCOL = (\d+);/m.exec(text)?.[1];
  return dataDir && protocol ? { dataDir, protocol: Number(protocol) } : undefined;
}

/** With releases the receiver lies in `shared/`, and each release has this in its web root, under the same name. */
export const CALLER = `<?php
// Put here by Enmuster. It calls the receiver of the same name in ${SHARED}/, which outlives this release.
for ($folder = __DIR__; $folder !== dirname($folder); $folder = dirname($folder)) {
    if (@is_file($script = "$folder/${SHARED}/" . basename(__FILE__))) {
        require $script;
        exit;
    }
}
http_response_code(404);
`;
