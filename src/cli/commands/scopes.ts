import { defineCommand } from '../command.ts';
import { headline } from '../output/results.ts';

const options = {
  gitFtpDryRun: { type: 'boolean', short: 'D', sameAs: 'dryRun', hidden: true, describe: 'The same as --dry-run' },
} as const;

/** git-ftp's actions, which change its settings in Git's configuration. */
export const scopes = [
  defineCommand({
    name: 'add-scope',
    summary: "Add a scope to git-ftp's configuration",
    args: [{ name: 'SCOPE' }, { name: 'URL' }],
    options,
    writes: true,
    hidden: true,
    async run({ args: [scope = '', url = ''], options: { dryRun = false }, context, report }) {
      await (await import('../../compat/git-ftp/scopes.ts')).addScope(scope, url, dryRun, context);
      report({ scope, dryRun }, [headline(scope, dryRun ? 'would add the scope' : 'added the scope')]);
    },
  }),
  defineCommand({
    name: 'remove-scope',
    summary: "Remove a scope from git-ftp's configuration",
    args: [{ name: 'SCOPE' }],
    options,
    writes: true,
    hidden: true,
    async run({ args: [scope = ''], options: { dryRun = false }, context, report }) {
      await (await import('../../compat/git-ftp/scopes.ts')).removeScope(scope, dryRun, context);
      report({ scope, dryRun }, [headline(scope, dryRun ? 'would remove the scope' : 'removed the scope')]);
    },
  }),
];
