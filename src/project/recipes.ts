/** The kinds of project that `add` knows, and the settings that it proposes for each. The first that fits is used. */

/** A name at the top of the project, and what that file must hold. */
export type Mark = readonly [name: RegExp, holds?: RegExp];

export interface Recipe {
  readonly name: string;
  /** All of these must be there. */
  readonly marks: readonly Mark[];
  /** A mark that rules it out. */
  readonly unless?: Mark;
  /** A mark whose first group, if it is there, replaces `source`. */
  readonly outputIn?: Mark;
  /** The folder of a site in which such a project has a folder of its own. */
  readonly livesIn?: string;
  /** Something that settings can't take care of. */
  readonly caution?: string;
  readonly settings: Readonly<Record<string, string | readonly string[]>>;
}

const NPM_BUILD: Mark = [/^package\.json$/, /"build"\s*:/];
const uses = (name: string): Mark => [/^package\.json$/, new RegExp(`"${name}"\\s*:`)];
const outDirIn = (name: RegExp): Mark => [name, /^(?!\s*\/\/).*?\boutDir\s*:.*?['"`]([^'"`]+)/m];

const LARAVEL = {
  marks: [[/^artisan$/], [/^composer\.json$/, /"laravel\\?\/framework"/]],
  caution: "Point the site's document root at public/ in the target's folder, and put the site's .env in that folder.",
  settings: {
    before: ['composer install --no-dev --optimize-autoloader'],
    include: ['vendor/'],
    exclude: ['/.env', '/tests/', '/phpunit.xml'],
    keep: ['/storage/app/', '/storage/logs/', '/storage/*.key', '/storage/framework/sessions/', '/database/*.sqlite'],
    purge: ['storage/framework/views', 'bootstrap/cache'],
    webRoot: 'public',
  },
} as const;

const HUGO = {
  name: 'Hugo',
  outputIn: [/^(hugo|config)\.(toml|ya?ml|json)$/, /^\s*"?publishDir"?\s*[=:]\s*['"]?([^'"\s,#]+)/im],
  settings: { source: 'public', before: ['hugo --minify --cleanDestinationDir'] },
} as const;

export const RECIPES: readonly Recipe[] = [
  {
    ...LARAVEL,
    name: 'Laravel with Vite',
    marks: [...LARAVEL.marks, uses('laravel-vite-plugin'), NPM_BUILD],
    settings: {
      ...LARAVEL.settings,
      before: [...LARAVEL.settings.before, 'npm run build'],
      include: ['vendor/', 'public/build/'],
      linger: ['/public/build/assets/'],
    },
  },
  { ...LARAVEL, name: 'Laravel' },
  {
    name: 'WordPress',
    marks: [[/^wp-content$/]],
    settings: {
      keep: ['/wp-config.php', '/.htaccess', '/wp-content/uploads/'],
      exclude: ['/wp-content/upgrade/', '/wp-content/debug.log'],
      purge: ['wp-content/cache'],
    },
  },
  {
    name: 'a WordPress theme',
    marks: [[/^style\.css$/, /^[\s/*]*Theme Name:/im]],
    livesIn: 'wp-content/themes',
    settings: { exclude: ['/node_modules/', '/package.json', '/package-lock.json'] },
  },
  {
    name: 'Astro',
    marks: [uses('astro'), NPM_BUILD],
    unless: [/^astro\.config\./, /^(?!\s*\/\/).*\badapter\s*:/m],
    outputIn: outDirIn(/^astro\.config\./),
    settings: { source: 'dist', before: ['npm run build'], linger: ['/_astro/'] },
  },
  {
    name: "Next's static export",
    marks: [uses('next'), NPM_BUILD, [/^next\.config\./, /^(?!\s*\/\/).*\boutput\s*:\s*['"`]export/m]],
    outputIn: [/^next\.config\./, /^(?!\s*\/\/).*?\bdistDir\s*:.*?['"`]([^'"`]+)/m],
    settings: { source: 'out', before: ['npm run build'], linger: ['/_next/static/'] },
  },
  {
    name: 'Vite',
    // Frameworks that only build with Vite have no index.html, and another output.
    marks: [uses('vite'), NPM_BUILD, [/^index\.html$/]],
    outputIn: outDirIn(/^vite\.config\./),
    settings: { source: 'dist', before: ['npm run build'], linger: ['/assets/'] },
  },
  { ...HUGO, marks: [[/^hugo\.(toml|ya?ml|json)$/]] },
  { ...HUGO, marks: [[/^config\.(toml|ya?ml)$/, /^\s*baseURL\s*[=:]/im], [/^(content|archetypes)$/]] },
];
