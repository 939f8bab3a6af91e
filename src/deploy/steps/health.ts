import { sleep } from '../../base/concurrency.ts';
import { messageOf, throwIfAborted } from '../../base/errors.ts';
import type { StepSettings } from '../../model/target.ts';
import type { Session } from '../transaction/session.ts';
import { printable, visit } from './web.ts';

/** Before each try. Together they outlast PHP's default of 2 s between looks at a cached file. */
const PAUSES_MS = [0, 500, 1000, 2000];

/** What is wrong with the site, or `undefined` as soon as one try succeeds. */
export async function findHealthProblem(
  session: Session,
  { url, contains }: NonNullable<StepSettings['healthCheck']>,
): Promise<string | undefined> {
  const { context } = session;
  session.emit({ type: 'phase', phase: 'health' });
  let problem = '';
  for (const pause of PAUSES_MS) {
    await sleep(pause, context.signal);
    try {
      const { status, body } = await visit(session, url);
      if (status < 200 || status > 299) problem = `${printable(url)} answered ${status}.`;
      else if (contains && !body.includes(contains)) problem = `${printable(url)} does not contain "${contains}".`;
      else return undefined;
    } catch (error) {
      throwIfAborted(context.signal);
      problem = messageOf(error);
    }
    context.detail(`Health check: ${problem}`);
  }
  return problem;
}
