import { type ArgumentSpec, defineCommand, TARGETS } from '../command.ts';
import { HOOK_NAMES } from '../hooks/names.ts';

const HOOK: ArgumentSpec = { name: 'HOOK', choices: HOOK_NAMES };

const install = defineCommand({
  name: 'hooks install',
  summary: 'Deploy on every git commit, merge or push',
  description: `Makes Git deploy the targets whenever their \`branch\` moves, or any branch for a target that has none.
    \`post-commit\` deploys each new commit, except during a rebase. \`post-merge\` deploys after a merge or a pull.
    \`pre-push\` deploys the commit being pushed, and a failure stops the Git push.

    A hook that is already there, also one of Husky or Lefthook, is kept and runs first. Set \`ENMUSTER_SKIP=1\` to commit or push without deploying.`,
  args: [HOOK, TARGETS],
  options: { live: { type: 'boolean', describe: 'Let the hook deploy live targets' } },
  writes: true,
  examples: [
    ['hooks install post-commit staging', 'Deploy every commit to staging'],
    ['hooks install post-merge staging', 'Deploy merges and pulls too'],
    ['hooks install pre-push production --live', 'Deploy to a live target when its branch is pushed'],
  ],
  run: async (call) => (await import('../hooks/manage.ts')).install(call),
});

const uninstall = defineCommand({
  name: 'hooks uninstall',
  summary: 'Stop deploying from Git hooks',
  description: `Takes the named targets off a hook, or all of them, or with no argument empties every hook. A hook with no
    target left is put back as it was before.`,
  args: [{ ...HOOK, optional: true }, TARGETS],
  writes: true,
  examples: [['hooks uninstall post-commit staging', 'Stop deploying commits to staging']],
  run: async (call) => (await import('../hooks/manage.ts')).uninstall(call),
});

const list = defineCommand({
  name: 'hooks list',
  summary: 'Show what the Git hooks deploy',
  examples: [['hooks list', 'One line for each hook and target']],
  run: async (call) => (await import('../hooks/manage.ts')).list(call),
});

/** Installed hooks call this, so its arguments can't change. */
const run = defineCommand({
  name: 'hooks run',
  summary: 'Deploy what a Git hook is set to deploy',
  hidden: true,
  args: [HOOK],
  options: {
    remote: { type: 'string', describe: 'The remote that Git pushes to' },
    gitPid: { type: 'number', describe: "Git's process" },
    live: { type: 'boolean', describe: 'Set for each target, from how it was installed' },
  },
  writes: true,
  run: async (call) => (await import('../hooks/run.ts')).runHook(call),
});

export const hooks = [install, uninstall, list, run];
