import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const TESTS = fileURLToPath(new URL('..', import.meta.url));

/** What starts a server, builds the command, or runs whole deploys by the dozen. */
const SLOW = /^(servers\/|support\/(cli|kept)\.ts$|deploy\/(faults|site)\.ts$|downloading\/support\.ts$)/;
/** So that a quick run still covers a push from end to end. */
const ALWAYS = /^deploy.push\.test\.ts$/;

/** The test files that import nothing slow, not even through a helper. */
export function quickTests() {
  return readdirSync(TESTS, { recursive: true })
    .filter((name) => name.endsWith('.test.ts') && (ALWAYS.test(name) || !reachesSlow(join(TESTS, name))))
    .map((name) => `test/${name.replaceAll('\\', '/')}`);
}

function reachesSlow(file, seen = new Set()) {
  const name = relative(TESTS, file).replaceAll('\\', '/');
  if (name.startsWith('..') || seen.has(name)) return false;
  seen.add(name);
  const imports = () => [...readFileSync(file, 'utf8').matchAll(/^(?:import|export|\}).* from '(\..*)';$/gm)];
  return SLOW.test(name) || imports().some(([, path]) => reachesSlow(join(dirname(file), path), seen));
}
