/** What start.ts and precompile.ts agree on. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';

export function asFunction(source: Buffer): string {
  return `(function(exports,require,module,__filename,__dirname){${source}\n})`;
}

/** Compiled code suits only the very build of Node that made it, and V8 checks no more than its own version. */
export function shippedFolder(dist: string): string {
  const build = JSON.stringify([process.platform, process.arch, process.versions, process.config.variables]);
  return join(dist, `code-${createHash('sha256').update(build).digest('hex').slice(0, 16)}`);
}
