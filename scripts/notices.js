// Says whose code is in the bundle: the licence notices that ship with it, and the manual's list of versions.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './steps.js';

/** Code that a package holds only in compiled form, with no notice of its own. */
const COMPILED_IN = {
  ssh2: ["Emscripten's runtime, under the MIT licence.\nCopyright (c) 2010-2014 Emscripten authors"],
  undici: ['llhttp, as WebAssembly, under the MIT licence.\nCopyright (c) 2018 Fedor Indutny'],
};

const LICENCE_FILE = /^(licen[cs]e|copying|notice)/i;
const COMMENT = /^[ \t]*\/\*[\s\S]*?\*\/|(?:^[ \t]*\/\/.*\n)+/gm;
const CLAIM = /copyright\b|\(C\) \d{4}|\b(MIT|BSD|Apache[\s\d.]*)[- ]licen[sc]e/i;
const RULE = `\n\n${'='.repeat(79)}\n\n`;

const read = (path) => readFileSync(join(ROOT, path), 'utf8').replaceAll('\r\n', '\n').trim();

/** The packages that the bundle's input files came from, in order, each as `{name, version, licence, folder, files}`. */
export function bundledPackages(inputs) {
  const packages = new Map();
  for (const file of new Set(inputs)) {
    const folder = /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0];
    // Modules that a plug-in of the bundler made up are on no disk.
    if (!folder || !existsSync(join(ROOT, file))) continue;
    const { name, version, license, licenses, author } = JSON.parse(read(`${folder}/package.json`));
    const key = `${name} ${version}`;
    const licence = license ?? licenses?.[0].type;
    if (!packages.has(key)) packages.set(key, { name, version, licence, author, folder, files: [] });
    if (packages.get(key).folder === folder) packages.get(key).files.push(file);
  }
  return [...packages.keys()].sort().map((key) => packages.get(key));
}

export function notices(packages) {
  const sections = packages.map((bundled) => {
    const { name, version } = bundled;
    const texts = new Set([...licenceTexts(bundled, packages), ...commentsWithClaims(bundled)]);
    const compiled = (COMPILED_IN[name] ?? []).map((what) => `${name} includes ${what}`);
    return [`${name} ${version}`, ...texts, ...compiled].join('\n\n');
  });
  const heading = `The files in this folder include code from the following packages. Each is given
with its licence, and with the notices in its source, which cover code that it
took from elsewhere. Where a notice only names a licence, the text is at the end.`;
  const named = ['MIT', 'Apache-2.0'].map((id) => `The ${id} licence\n\n${standardText(id, packages)}`);
  return `${[heading, ...sections, ...named].join(RULE)}\n`;
}

export function versionsPage(packages) {
  const rows = packages.map(({ name, version, licence }) => `| ${name} | ${version} | ${licence} |`);
  return `<!-- Made from the bundle by \`npm run docs\`. -->

# Bundled libraries

Enmuster's package has no dependencies: these libraries are inside it, where \`npm audit\` in your project can't see them.
To check them, run \`npm audit\` in a clone of the version that you use, and look for these names; the others that it
knows only build and test. \`dist/THIRD-PARTY-NOTICES.txt\` has the licences.

| Library | Version | Licence |
| --- | --- | --- |
${rows.join('\n')}
`;
}

/** The package's licence files, and those beside its bundled files. One that ships none gets the text that it names. */
function licenceTexts({ name, licence, author, folder, files }, packages) {
  const folders = new Set([folder]);
  for (const file of files.toSorted()) {
    for (let above = dirname(file); !folders.has(above); above = dirname(above)) folders.add(above);
  }
  if (licenceFiles(folder).length > 0) return [...folders].flatMap(licenceFiles).map(read);
  return [`By ${author?.name ?? author ?? `the authors of ${name}`}.`, standardText(licence, packages, name)];
}

function licenceFiles(folder) {
  const entries = readdirSync(join(ROOT, folder), { withFileTypes: true });
  const found = entries.filter((entry) => entry.isFile() && LICENCE_FILE.test(entry.name));
  return found.map((entry) => `${folder}/${entry.name}`).sort();
}

/** The bundler drops comments, and with them the only notice of much code that a library copied. */
function commentsWithClaims({ files }) {
  const comments = files.toSorted().flatMap((file) => `${read(file)}\n`.match(COMMENT) ?? []);
  return comments.filter((comment) => CLAIM.test(comment)).map((comment) => comment.trim());
}

/** A licence's terms, without anyone's copyright line. */
function standardText(id, packages, wantedFor = 'the notices') {
  if (id === 'MIT') return /Permission is hereby.*/s.exec(read('LICENSE'))[0];
  const texts = packages.flatMap(({ folder }) => licenceFiles(folder).map(read));
  const apache = texts.map((text) => /Apache License\s+Version 2\.0.*END OF TERMS AND CONDITIONS/s.exec(text)?.[0]);
  const text = id === 'Apache-2.0' ? apache.find(Boolean) : undefined;
  if (!text) throw new Error(`No text of the licence ${id} was found for ${wantedFor}. Add it in scripts/notices.js.`);
  return text;
}
