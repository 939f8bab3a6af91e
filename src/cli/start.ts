/** Runs the bundled command with V8's compiled code from an earlier push or the build, which spares compiling it on every run. */
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { Script } from 'node:vm';
import { userCacheFolder } from '../base/folders.ts';
import { asFunction, shippedFolder } from './compiled-code.ts';

const SEAL_BYTES = 32;
const folder = join(userCacheFolder(process.env), 'code-v1');
/** The build's code is all there is, and so slower to load than what a push has used. */
const shipped = existsSync(folder) ? undefined : shippedFolder(__dirname);
const loaded = new Map<string, { exports: unknown }>();
const uncached: { name: string; source: Buffer; script: Script }[] = [];

/** V8 checks neither that the code is whole, nor that it is this source's. */
const sealOf = (source: Buffer, code: Buffer) =>
  createHash('sha256').update(process.version).update(source).update(code).digest();

/** Under `sudo -E` the folder is another account's, whose code must not run. */
function isOurs(path: string): boolean {
  const { uid, mode } = lstatSync(path);
  return !process.geteuid || (uid === process.geteuid() && (mode & 0o022) === 0);
}

function readCode(name: string, source: Buffer): Buffer | undefined {
  try {
    if (shipped) return readFileSync(join(shipped, name));
    if (!isOurs(folder) || !isOurs(join(folder, name))) return undefined;
    const file = readFileSync(join(folder, name));
    const code = file.subarray(SEAL_BYTES);
    return sealOf(source, code).equals(file.subarray(0, SEAL_BYTES)) ? code : undefined;
  } catch {
    return undefined;
  }
}

function keepCode(): void {
  try {
    // A machine's first push only makes the folder: in CI there is no second one to gain.
    if (mkdirSync(folder, { recursive: true, mode: 0o700 }) || !isOurs(folder)) return;
    for (const { name, source, script } of uncached) {
      const code = script.createCachedData();
      const draft = join(folder, `${name}.${process.pid}`);
      writeFileSync(draft, Buffer.concat([sealOf(source, code), code]), { mode: 0o600 });
      renameSync(draft, join(folder, name));
    }
  } catch {
    // It only saves time.
  }
}

/** Like `require`, for the bundle and its libraries, which ask for each other by relative paths. */
function load(file: string): unknown {
  const known = loaded.get(file);
  if (known) return known.exports;
  const [name, source] = [basename(file, '.cjs'), readFileSync(file)];
  const cachedData = readCode(name, source);
  const script = new Script(asFunction(source), { filename: file, cachedData });
  if (!cachedData || script.cachedDataRejected) uncached.push({ name, source, script });
  const usual = createRequire(file);
  const require = (path: string) => (path.startsWith('./libraries/') ? load(join(dirname(file), path)) : usual(path));
  const module = { exports: {} };
  script.runInThisContext().call(module.exports, module.exports, require, module, file, dirname(file));
  loaded.set(file, module);
  return module.exports;
}

const { isPush } = load(join(__dirname, 'cli.cjs')) as typeof import('./main.ts');
process.once('exit', (code) => code === 0 && isPush() && keepCode());
