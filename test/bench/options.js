import { parseArgs } from 'node:util';

const HEADLINE = ['peers', 'startup', 'many', 'home', 'deltas'];
export const SECTIONS = [
  'peers',
  'deltas',
  'home',
  'startup',
  'tenfold',
  'many',
  'memory',
  'rate',
  'switch',
  'visitors',
  'releases',
];
export const HOME_MBIT = 10;
export const ROUTES = ['ssh', 'receiver', 'sftp', 'ftp', 'ftps', 'dav'];

const USAGE = `Usage: npm run bench -- [SECTION…] [options]

Deploys Debian's WordPress to real servers across a slow link, checks every result, and prints Markdown.
Needs root on Debian. It exits 1 if a run fails or is not exact; a missed target is only marked.

Sections (default: all; "headline" is ${HEADLINE.join(', ')}, without ftps)
  peers     first push, release, no change and shallow clone, against rsync, lftp, git-ftp and rclone
  deltas    80 bytes put into a large file, and into a renamed bundle, against rsync
  home      the cases of peers and deltas that rsync has, over ${HOME_MBIT} Mbit/s
  startup   --version and -h against bare Node
  tenfold   time and memory at 10 times the site, with no link in the way
  many      a push with no change at 100,000 files
  memory    a 2 GB file from a folder and from Git, with no link in the way
  rate      a large file across the link
  switch    the switch of a release of 1,000 files
  visitors  mixed or failed PHP pages during releases, and what refreshing OPcache costs
  releases  the layout of that name against "files": time, disk use and visitors' pages

Options
  --routes LIST    of ${ROUTES.join(',')}
  --skip LIST      of rsync,lftp,git-ftp,rclone; or "peers" for all four
  --git-ftp-init   also time git-ftp's first push, which takes about 12 minutes
  --runs N         runs of each short case, for the median (5)
  --rtt MS         the link's round trip (40)
  --mbit N         its bandwidth (100)
  --tiny           small inputs, to check the benchmark itself`;

export function readOptions() {
  const text = (fallback) => ({ type: 'string', default: fallback });
  const flag = { type: 'boolean', default: false };
  try {
    const { values, positionals } = parseArgs({
      allowPositionals: true,
      options: {
        ...{ routes: text(''), skip: text(''), runs: text('5'), rtt: text('40'), mbit: text('100') },
        ...{ 'git-ftp-init': flag, tiny: flag, help: { ...flag, short: 'h' } },
      },
    });
    if (values.help) exitWith(USAGE, 0);
    const peers = ['rsync', 'lftp', 'git-ftp', 'rclone'];
    const skip = among([...peers, 'peers'], values.skip.split(',').filter(Boolean));
    const named = positionals.flatMap((name) => (name === 'headline' ? HEADLINE : name));
    const usualRoutes = ROUTES.filter((route) => route !== 'ftps' || !positionals.includes('headline'));
    return {
      sections: named.length > 0 ? among(SECTIONS, named) : SECTIONS,
      routes: values.routes ? among(ROUTES, values.routes.split(',')) : usualRoutes,
      skip: skip.includes('peers') ? peers : skip,
      gitFtpInit: values['git-ftp-init'],
      tiny: values.tiny,
      ...Object.fromEntries(['runs', 'rtt', 'mbit'].map((name) => [name, positive(name, values[name])])),
    };
  } catch (error) {
    exitWith(`${error.message}\n\n${USAGE}`, 2);
  }
}

function among(known, names) {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`"${unknown}" is not one of ${known.join(', ')}.`);
  return names;
}

function positive(name, text) {
  if (!(Number(text) > 0)) throw new Error(`--${name} takes a number above 0.`);
  return Number(text);
}

function exitWith(message, code) {
  console[code ? 'error' : 'log'](message);
  process.exit(code);
}
