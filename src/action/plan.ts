/** Turns the Action's inputs into one run of `enmuster push`. */
import { EnmusterError } from '../base/errors.ts';
import { choiceOf, type Inputs, isOn, TARGET_INPUTS, translateInputs } from '../compat/ftp-deploy-action/inputs.ts';
import { ACTION_RECORD, literally } from '../compat/translation.ts';

const WHERE = 'In the workflow';
const SECRETS = ['password', 'key', 'passphrase'];
const LOG_FLAGS = { minimal: ['--quiet'], standard: [], verbose: ['--verbose'] };

/** The flags that an input stands for. */
export const FLAGS = { 'dry-run': '--dry-run', force: '--force', confirm: '--yes', live: '--live' };

export interface Plan {
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
  /** A config for this run alone. It names its secrets by variables. */
  readonly config?: string;
  readonly warnings: readonly string[];
}

function refuse(problem: string, hint: string): never {
  throw new EnmusterError('config', `${WHERE}: ${problem}`, { hint });
}

export function planOf(input: Inputs): Plan {
  if (isOn(input, 'dangerous-clean-slate', WHERE)) {
    refuse(
      '"dangerous-clean-slate" would delete all that the site holds, uploads too, and is refused.',
      'Take it out. `git enmuster clean` removes the files that were not deployed, and keeps them in a backup.',
    );
  }
  const [target, rev] = [input('target'), input('rev')];
  const flags = [
    ...Object.entries(FLAGS).flatMap(([name, flag]) => (isOn(input, name, WHERE) ? flag : [])),
    ...LOG_FLAGS[choiceOf(input, 'log-level', ['minimal', 'standard', 'verbose'], WHERE) ?? 'standard'],
    `--wait=${input('wait') ?? 300}`,
    ...(rev === undefined ? [] : [`--rev=${rev}`]),
  ];

  if (target !== undefined) {
    const other = TARGET_INPUTS.find((name) => name !== 'password' && input(name) !== undefined);
    if (other)
      refuse(
        `"${other}" can't be used with "target".`,
        "Put the setting in .enmuster.env, and pass secrets in the step's env.",
      );
    if (target.startsWith('-')) refuse('"target" is no name of a target.', 'Name one of .enmuster.env.');
    const password = input('password');
    return {
      args: [target, ...flags],
      env: password === undefined ? {} : { ENMUSTER_PASSWORD: password },
      warnings: [],
    };
  }
  if (input('server') === undefined) {
    refuse(
      'neither "target" nor "server" has a value.',
      "Give one. If it comes from a secret, check that the secret is defined: a fork's pull request gets none.",
    );
  }
  if (!/^\d*$/.test(input('port') ?? ''))
    refuse('"port" must be a number.', "Leave it out for the protocol's usual one.");
  const { settings, record, leftOver } = translateInputs(input, WHERE);
  const secrets = SECRETS.filter((name) => settings[name] !== undefined).map(
    (name) => [name, `ENMUSTER_ACTION_${name.toUpperCase()}`] as const,
  );
  const written = {
    ...literally(settings),
    ...Object.fromEntries(secrets.map(([name, variable]) => [name, `\${${variable}}`])),
  };
  return {
    args: flags,
    env: { [ACTION_RECORD]: record, ...Object.fromEntries(secrets.map(([name, variable]) => [variable, input(name)])) },
    config: JSON.stringify({ site: written }),
    warnings: leftOver,
  };
}
