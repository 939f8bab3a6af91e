import type { Context } from '../base/context.ts';
import { type Config, loadConfig } from '../config/index.ts';
import { noTargets } from '../config/select.ts';
import { findSetup, READ_IN_PLACE, suggestImport } from './setups.ts';
import { configFrom } from './translation.ts';

/** The targets that a command would find here: ours, or else those of git-ftp or creep. Throws if there is none. */
export async function findConfig(file: string | undefined, context: Context): Promise<Config> {
  const ours = await loadConfig({ file }, context);
  const setup = ours.file ? undefined : await findSetup(context, READ_IN_PLACE);
  const config = setup ? configFrom(setup, `${setup.tool}'s settings`) : ours;
  if (config.targets.size > 0) return config;
  if (!ours.file) await suggestImport(context);
  throw noTargets(ours);
}
