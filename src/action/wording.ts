/** The command speaks of flags and settings. This says the same in terms of the step's `with:`. */
import type { ErrorDetails, ErrorKind } from '../base/errors.ts';
import { FLAGS } from './plan.ts';

export interface Problem extends ErrorDetails {
  readonly message: string;
  readonly kind?: ErrorKind;
}

/** Settings whose input has another name. */
const INPUTS: Readonly<Record<string, string>> = {
  user: 'username',
  source: 'local-dir',
  hostKey: 'host-key',
  knownHosts: 'known-hosts',
  insecure: 'security: loose',
};

/** The input for each flag that a hint asks for. */
export function asInputs(hint = ''): string[] {
  return Object.entries(FLAGS)
    .filter(([, flag]) => new RegExp(`[Aa]dd ${flag}\\b|with ${flag}\\b`).test(hint))
    .map(([name, flag]) => `In the workflow, ${flag} is this line under "with":  ${name}: true`);
}

/** For a step with no `target`, whose user has no config to edit and no command to run. */
export function withoutConfig(problem: Problem): Problem {
  const rename = (text: string) =>
    text
      .replace(/^\.enmuster-action-\d+\.env, line \d+: ("\w+") of "site"/, 'In the workflow: $1')
      .replace(/"(\w+)"/g, (quoted, name: string) => (Object.hasOwn(INPUTS, name) ? `"${INPUTS[name]}"` : quoted));
  const hint = ownHint(problem) ?? problem.hint;
  return { ...problem, message: rename(problem.message), hint: hint && rename(hint) };
}

function ownHint({ pin, kind, hint = '' }: Problem): string | undefined {
  if (pin) {
    const input = INPUTS[pin.setting] ?? pin.setting;
    return `Check the fingerprint with the host's provider. To pin it, add this line under "with":  ${input}: ${pin.value}`;
  }
  if (kind === 'edited') {
    return 'Commit what the host has, or list the file in "exclude". Or add --force to go ahead and keep it in the backup.';
  }
  if (hint.includes('ENMUSTER_PASSWORD')) {
    return 'Give "username" and "password". If they come from secrets, check that those are defined.';
  }
  return undefined;
}
