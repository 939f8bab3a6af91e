/** Site paths: relative to the site's root, with `/` between names on every platform. `''` is the root. */

export function parentOf(path: string): string {
  const slash = path.lastIndexOf('/');
  return slash <= 0 ? path.slice(0, slash + 1) : path.slice(0, slash);
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

export function childOf(folder: string, name: string): string {
  return folder === '' || folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

/** The folders above a path, outermost first, without the root. */
export function ancestorsOf(path: string): string[] {
  const ancestors: string[] = [];
  for (let slash = path.indexOf('/', 1); slash !== -1; slash = path.indexOf('/', slash + 1)) {
    ancestors.push(path.slice(0, slash));
  }
  return ancestors;
}

export function isWithin(path: string, folder: string): boolean {
  return folder === '' || path === folder || path.startsWith(`${folder}/`);
}

const LEADS_OUT = /(^|\/)\.{0,2}(\/|$)|(^|[\\/])\.\.([\\/]|$)|^\\|^[A-Za-z]:[\\/]|\0/;

/** Whether a path from a host, a stored file or an archive stays below the root, on Windows too. */
export function staysInside(path: string): boolean {
  return !LEADS_OUT.test(path);
}

/** Equal for two paths that a case-folding or normalising file system takes for one. */
export function foldPath(path: string): string {
  return path.normalize('NFC').toLowerCase();
}

/** Groups paths of equal depth, shallowest first. */
export function byDepth(paths: Iterable<string>): string[][] {
  const levels: string[][] = [];
  for (const path of paths) {
    const depth = path.split('/').length;
    levels[depth] ??= [];
    levels[depth].push(path);
  }
  return levels.filter(Boolean);
}

/** Every folder that holds one of the paths, without the root. */
export function foldersOf(paths: Iterable<string>): Set<string> {
  const folders = new Set<string>();
  for (const path of paths) {
    for (let folder = parentOf(path); folder !== '' && !folders.has(folder); folder = parentOf(folder)) {
      folders.add(folder);
    }
  }
  return folders;
}
