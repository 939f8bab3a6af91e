/** A step of the build. It compiles what a push loads, for runs that have no cache of their own, such as those in CI. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { asFunction, shippedFolder } from './compiled-code.ts';

const folder = shippedFolder(__dirname);
mkdirSync(folder);
for (const name of ['cli', 'libraries/ssh2', 'libraries/undici']) {
  setFlagsFromString('--no-lazy');
  const script = new Script(asFunction(readFileSync(join(__dirname, `${name}.cjs`))));
  // V8 refuses code that was saved under other flags.
  setFlagsFromString('--lazy');
  writeFileSync(join(folder, basename(name)), script.createCachedData());
}
