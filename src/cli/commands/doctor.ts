import { relative } from 'node:path';
import type { Check } from '../../deploy/results.ts';
import { defineCommand, TARGETS, WRITE_OPTIONS } from '../command.ts';
import { forEachTarget } from '../each-target.ts';
import { type Line, type Style, styled } from '../output/line.ts';
import { headline } from '../output/results.ts';

const STYLES: Readonly<Record<Check['status'], Style>> = {
  ok: 'green',
  warning: 'yellow',
  failed: 'red',
  skipped: 'dim',
};

export const doctor = defineCommand({
  name: 'doctor',
  summary: 'Check a target, and say how to mend what is wrong',
  description: `Checks the configuration, the login, the encryption on offer, the rights to write and rename, the lock, Git hooks,
    whether a visitor could fetch private files, and whether a faster route exists. Exits 1 if a check fails.`,
  args: [TARGETS],
  options: {
    dryRun: { type: 'boolean', describe: 'Skip the check that writes a file and removes it' },
    yes: WRITE_OPTIONS.yes,
  },
  examples: [['doctor production', 'Find out why a push fails, or is slow']],
  async run(call) {
    const { diagnose } = await import('../../deploy/doctor.ts');
    const { checkHooks } = await import('../hooks/check.ts');
    await forEachTarget(call, async (job) => {
      const { name, connection, configFile } = job.target;
      // A mistake in it has ended the command by now, with its line and its cure.
      const message = `No mistake in ${configFile ? relative(call.context.cwd, configFile) : 'the settings'}.`;
      const checks: Check[] = [
        { name: 'config', status: 'ok', message },
        ...(await diagnose(job, call.options)),
        ...(await checkHooks(job)),
      ];
      const nameWidth = Math.max(...checks.map((check) => check.name.length)) + 2;
      const indent = nameWidth + 11;
      // A fingerprint or a long path can't be folded, so it moves left to stay in one piece.
      const marginFor = (text: string) => ' '.repeat(/\S{60}/.test(text) ? 4 : indent);
      const lines = checks.flatMap(({ status, name, message, cure }): Line[] => {
        const [first = '', ...more] = call.fold(message, indent);
        return [
          ['  ', styled(STYLES[status], status.padEnd(9)), name.padEnd(nameWidth), first],
          ...more.map((text) => marginFor(text) + text),
          ...call.fold(cure ?? '', indent).map((text) => [marginFor(text), styled('cyan', text)]),
        ];
      });
      call.report({ target: name, checks }, [headline(name, connection.display), ...lines]);
      if (checks.some(({ status }) => status === 'failed')) call.exitWith(1);
    });
  },
});
