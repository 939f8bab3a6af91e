/** What the project itself says about how it should be deployed. */
import { readdir, readFile } from 'node:fs/promises';
import { join, posix, resolve } from 'node:path';
import type { Context } from '../base/context.ts';
import { Git } from '../base/git.ts';
import { staysInside } from '../base/paths.ts';
import { decodeTextFile } from '../base/text-file.ts';
import { literally } from '../compat/translation.ts';
import { SETTINGS } from '../config/settings.ts';
import type { Target } from '../model/target.ts';
import { exportIgnored } from './export-ignore.ts';
import { type Offer, settingLines } from './offers.ts';
import { type Mark, RECIPES, type Recipe } from './recipes.ts';
import type { Draft } from './try-target.ts';

export interface SettingsOffer extends Offer {
  /** A list adds to the target's own, and `null` drops a setting. */
  readonly settings: Readonly<Record<string, unknown>>;
}

/** The recipe for what the target deploys, with `source` as this project has it. */
export async function findRecipe({ baseFolder, source }: Target): Promise<Recipe | undefined> {
  for (const recipe of RECIPES) {
    // `before` runs beside the config, so a project that is built must be there too.
    const folder = recipe.settings.before ? baseFolder : source.path;
    const marks = await Promise.all(recipe.marks.map((mark) => findMark(folder, mark)));
    if (marks.includes(undefined) || (recipe.unless && (await findMark(folder, recipe.unless)))) continue;
    const named = recipe.outputIn && (await findMark(folder, recipe.outputIn))?.[1];
    const output = named ? posix.normalize(named).replace(/\/$/, '') : (recipe.settings.source as string | undefined);
    if (output !== undefined && !staysInside(output)) continue;
    if (source.path !== folder && source.path !== resolve(folder, output ?? '')) continue;
    return output === undefined ? recipe : { ...recipe, settings: { ...recipe.settings, source: output } };
  }
  return undefined;
}

async function findMark(folder: string, [name, holds]: Mark): Promise<readonly string[] | undefined> {
  for (const file of (await readdir(folder).catch(() => [])).filter((each) => name.test(each))) {
    const found = holds ? holds.exec(await readLeniently(join(folder, file))) : [];
    if (found) return found;
  }
  return undefined;
}

/** Marks are ASCII, so a legacy code page does no harm. */
async function readLeniently(file: string): Promise<string> {
  const bytes = await readFile(file).catch(() => Buffer.alloc(0));
  try {
    return decodeTextFile(bytes, file);
  } catch {
    return bytes.toString('latin1');
  }
}

export async function recipeOffer(
  { name, settings: proposed }: Recipe,
  { config, settings: own }: Draft,
  context: Context,
): Promise<SettingsOffer | undefined> {
  const given = { ...config.shared, ...own };
  const settings: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(literally(proposed))) {
    const fresh = SETTINGS[key]?.adds ? [value].flat().filter((each) => ![given[key]].flat().includes(each)) : [];
    if (fresh.length > 0) settings[key] = fresh;
    else if (given[key] == null) settings[key] = value;
  }
  if (Object.keys(settings).length === 0) return undefined;
  const isBuilt = proposed.source !== undefined;
  if (isBuilt && given.tracker === undefined) {
    const git = new Git(config.folder, context.env, context.signal);
    if (!(await git.ask(['check-ignore', '--', `${proposed.source}/`]))) settings.tracker = 'folder';
  }
  const dropsBranch = isBuilt && given.branch != null;
  if (dropsBranch) settings.branch = null;
  const aside = dropsBranch ? ' Its build is made from what is checked out, so "branch" can\'t stay.' : '';
  return settingsOffer(`Use the settings for ${name}`, `This looks like ${name}.${aside} Proposed:`, settings);
}

export async function exportIgnoreOffer(target: Target, context: Context): Promise<SettingsOffer | undefined> {
  const exclude = literally(await exportIgnored(target, context));
  if (exclude.length === 0) return undefined;
  const reason = 'Paths that .gitattributes marks export-ignore are deployed unless they are excluded:';
  return settingsOffer('Exclude the export-ignore paths', reason, { exclude });
}

function settingsOffer(action: string, reason: string, settings: SettingsOffer['settings']): SettingsOffer {
  return {
    action,
    reason: `${reason}\n${settingLines(settings)}`,
    byHand: 'To use that, add it to the target.',
    settings,
  };
}

export function applySettings({ config, settings }: Draft, offer: SettingsOffer): void {
  for (const [key, value] of Object.entries(offer.settings)) {
    const own = settings[key];
    if (value === null && config.shared[key] == null) settings[key] = undefined;
    // Of equal patterns the last one counts.
    else if (Array.isArray(value) && Array.isArray(own))
      settings[key] = [...own.filter((each) => !value.includes(each)), ...value];
    else settings[key] = value;
  }
}
