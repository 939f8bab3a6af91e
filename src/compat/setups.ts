/** Finds and reads the settings of other deployers. Each one's code is loaded when it is asked for. */
import type { Context } from '../base/context.ts';
import { EnmusterError } from '../base/errors.ts';
import { CONFIG_NAME } from '../config/config.ts';
import { findCreepRules } from './creep/find.ts';
import { TOOLS, type Tool, type Translation } from './translation.ts';

/** `file` is one that the user named, in place of those that would be found from the current folder. */
type Reader = (context: Context, file?: string) => Promise<Translation | undefined>;

const READERS: Readonly<Record<Tool, Reader>> = {
  async creep(context) {
    const folder = await findCreepRules(context.cwd);
    return folder === undefined ? undefined : (await import('./creep/translate.ts')).readCreep(folder, context.cwd);
  },
  async 'git-ftp'(context) {
    const config = await (await import('./git-ftp/config.ts')).GitFtpConfig.read(context.cwd, context);
    return config?.isInUse ? (await import('./git-ftp/translate.ts')).translateGitFtp(config, context) : undefined;
  },
  'ftp-deploy-action': async ({ cwd }, file) =>
    (await import('./ftp-deploy-action/workflow.ts')).readWorkflows(cwd, file),
  'ftp-deployment': async (context, file) =>
    (await import('./ftp-deployment/translate.ts')).readFtpDeployment(context, file),
  phploy: async (context, file) => (await import('./phploy/translate.ts')).readPhploy(context, file),
};

export const ALL_TOOLS = Object.keys(TOOLS) as Tool[];
/** Commands use these tools' settings with no `import`. */
export const READ_IN_PLACE: readonly Tool[] = ['creep', 'git-ftp'];

/** The first of the tools that has a target here; failing that, the first that has rules. */
export async function findSetup(
  context: Context,
  tools = ALL_TOOLS as readonly Tool[],
  file?: string,
): Promise<Translation | undefined> {
  let rulesOnly: Translation | undefined;
  for (const tool of tools) {
    const setup = await READERS[tool](context, file);
    if (setup?.targets.size) return setup;
    rulesOnly ??= setup;
  }
  return rulesOnly;
}

/** What each of the tools has here: its set-up, or why that can't be read. */
export async function everySetup(context: Context, tools = ALL_TOOLS): Promise<Map<Tool, Translation | EnmusterError>> {
  const read = (tool: Tool) =>
    READERS[tool](context).catch((error) => {
      if (error instanceof EnmusterError && error.kind !== 'interrupted') return error;
      throw error;
    });
  const setups = await Promise.all(tools.map(read));
  return new Map(tools.flatMap((tool, index) => (setups[index] ? [[tool, setups[index]] as const] : [])));
}

/** For a folder with no targets: throws, if `import` would give it some. */
export async function suggestImport(context: Context): Promise<void> {
  const [tool] = (
    await everySetup(
      context,
      ALL_TOOLS.filter((each) => !READ_IN_PLACE.includes(each)),
    )
  ).keys();
  if (tool === undefined) return;
  throw new EnmusterError(
    'config',
    `There is no ${CONFIG_NAME} in this folder or above, but ${TOOLS[tool].title} is set up here.`,
    {
      hint: `To carry its settings over: \`git enmuster import ${tool}\``,
    },
  );
}
