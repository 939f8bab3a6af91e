import { createCipheriv } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { UNPACKED } from '../servers/install.js';
import { cleanEnv, newFolder, timed } from './measure.js';

const env = cleanEnv();
// A collection in the background would disturb the next measurement.
export const git = (cwd, ...args) => timed(['git', '-c', 'gc.auto=0', ...args], { cwd, env }).stdout;

export function commitAll(folder) {
  if (!fs.existsSync(join(folder, '.git'))) git(folder, 'init', '-q', '-b', 'main');
  git(folder, 'add', '-A', '--', '.', ':!.enmuster.env');
  git(folder, 'commit', '-qm', 'Change the site');
  return folder;
}

export function write(folder, path, data) {
  fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
  fs.writeFileSync(join(folder, path), data);
}

/** Debian's WordPress as a repository, without its links to other packages. */
export function wordpress(tiny) {
  const source = join(UNPACKED, 'usr/share/wordpress');
  const walk = (folder) =>
    fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? walk(path) : entry.isFile() ? [relative(source, path)] : [];
    });
  const paths = walk(source)
    .sort()
    .filter((_, index) => !tiny || index % 80 === 0);
  const folder = newFolder('wordpress');
  for (const path of paths) fs.cpSync(join(source, path), join(folder, path));
  return { folder: commitAll(folder), paths };
}

export function cloneOf(folder, ...flags) {
  const clone = newFolder('clone');
  git(clone, 'clone', '-q', ...flags, `file://${folder}`, '.');
  return clone;
}

/** Commits a release, the same one for each tool. The files are spread evenly over the site's code. */
export function commitRelease(folder, number, { edits = 20, additions = 3, deletions = 2 } = {}) {
  const code = git(folder, 'ls-files', '-z', '*.php', '*.js', '*.css').split('\0').filter(Boolean);
  const count = Math.min(code.length, edits + deletions);
  const picked = Array.from(
    { length: count },
    (_, n) => code[(Math.floor((n * code.length) / count) + number) % code.length],
  );
  // git-ftp leaves an emptied folder behind, which is not what is measured here.
  const hasSiblings = (path) => fs.readdirSync(dirname(join(folder, path))).length > deletions;
  const deleted = picked.filter(hasSiblings).slice(0, deletions);
  for (const path of picked) {
    if (deleted.includes(path)) fs.rmSync(join(folder, path));
    else fs.appendFileSync(join(folder, path), `\n/* Release ${number} */\n`);
  }
  for (let n = 0; n < additions; n++) {
    write(
      folder,
      join(dirname(picked.at(-1 - n)), `added-${number}-${n}.php`),
      `<?php // ${number} ${n}\n`.repeat(100),
    );
  }
  commitAll(folder);
}

/** The site several times over, with no two files alike. */
export function copiesOf(site, copies) {
  const folder = newFolder('copies');
  for (let copy = 0; copy < copies; copy++) {
    for (const path of site.paths) {
      write(
        folder,
        `copy${copy}/${path}`,
        Buffer.concat([fs.readFileSync(join(site.folder, path)), Buffer.from(`${copy}`)]),
      );
    }
  }
  return commitAll(folder);
}

export function manyFiles(count) {
  const folder = newFolder('many');
  for (let n = 0; n < count; n++) write(folder, `part${n % 40}/group${n % 2000}/page${n}.html`, `<p>Page ${n}</p>\n`);
  return folder;
}

/** A folder with one file that no compression can shrink. */
export function largeFile(megabytes) {
  const folder = newFolder('large');
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const zeros = Buffer.alloc(2 ** 20);
  for (let n = 0; n < megabytes; n++) fs.appendFileSync(join(folder, 'large.bin'), noise.update(zeros));
  return folder;
}
