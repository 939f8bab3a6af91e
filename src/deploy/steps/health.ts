import { sleep } from '../../base/concurrency.ts';
import { messageOf, throwIfAborted } from '../../base/errors.ts';
import type { StepSettings } from '../../model/target.ts';
import type { Session } from '../transaction/session.ts';
import { asVisitor, type Page, printable, type Visitor } from '../visitor/visit.ts';

/** Before each try: a site may need a moment to warm up. */
const PAUSES_MS = [0, 500, 1000, 2000];

type HealthCheck = NonNullable<StepSettings['healthCheck']>;

/** What is wrong with the site, or `undefined` as soon as one try succeeds. */
export function findHealthProblem(session: Session, check: HealthCheck): Promise<string | undefined> {
  const { context } = session;
  session.emit({ type: 'phase', phase: 'health' });
  return asVisitor(session, async (visitor) => {
    let problem: string | undefined;
    for (const pause of PAUSES_MS) {
      await sleep(pause, context.signal);
      problem = await tryOnce(session, visitor, check).catch((error) => {
        throwIfAborted(context.signal);
        return messageOf(error);
      });
      if (problem === undefined) break;
      context.detail(`Health check: ${problem}`);
    }
    return problem;
  });
}

async function tryOnce({ context }: Session, visitor: Visitor, { url, contains }: HealthCheck) {
  let page = await visitor.get(url, { pastCaches: true });
  // A signed URL, or a strict router, refuses a query that it doesn't know.
  if (page.status >= 300 && page.status < 500) {
    const plain = await visitor.get(url);
    if (!isFromCache(plain)) page = plain;
  }
  if (page.status < 200 || page.status > 299) return `${printable(url)} answered ${page.status}.`;
  if (contains && !page.body.includes(contains)) return `${printable(url)} does not contain "${contains}".`;
  if (isFromCache(page)) {
    context.warn(
      `A cache answered the health check, so it may have judged the old site. Give "healthCheck" a page that is never cached.`,
    );
  }
  return undefined;
}

function isFromCache({ headers }: Page): boolean {
  const says = ([name, value]: [string, unknown]) => /cache/.test(name) && /\b(hit|stale)\b(?!-)/i.test(String(value));
  return Number(headers.age) > 0 || Object.entries(headers).some(says);
}
