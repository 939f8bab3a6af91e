/**
 * Where PHP and the login are two accounts, the login can change all that the receiver makes, but folders made over
 * the login are often closed to PHP. What PHP may not do is then done over the login.
 */
import { EnmusterError } from '../../base/errors.ts';
import { requiredFailures } from '../../remote/batches.ts';
import type { Step, StepFailure, Transport } from '../../transport/transport.ts';

function isDenied(error: EnmusterError): boolean {
  return /Permission denied|not permitted/.test(error.details.reply ?? '');
}

export async function applyWithHelp(
  receiver: Transport,
  login: () => Promise<Transport>,
  phases: readonly (readonly Step[])[],
): Promise<StepFailure[]> {
  const failures = await receiver.apply(phases);
  const required = requiredFailures(failures);
  if (required.length === 0 || !required.every(({ error }) => isDenied(error))) return failures;
  const helper = await login().catch((error) => {
    if (!(error instanceof EnmusterError)) throw error;
  });
  if (!helper) return failures;
  const stoppedAt = phases.findIndex((steps) => steps.includes(required[0]?.step as Step));
  const rest = [required.map(({ step }) => step), ...phases.slice(stoppedAt + 1)];
  return [...failures.filter(({ step }) => step.optional), ...(await helper.apply(rest))];
}
