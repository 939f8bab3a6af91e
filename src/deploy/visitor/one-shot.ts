/** A PHP file that is on the site for one request: the way to PHP's cache where there is no receiver. */
import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { packageFile } from '../../base/package.ts';
import type { CodeCache } from '../../transport/transport.ts';
import type { SiteAddresses } from './addresses.ts';
import { printable, type Visitor } from './visit.ts';

const NO_CACHE: CodeCache = { enabled: false, resets: false, seconds: 0 };

export const ONE_SHOT_NAME = /^enmuster-once-[0-9a-f]{32}\.php$/;

export function newOneShotName(): string {
  return `enmuster-once-${randomBytes(16).toString('hex')}.php`;
}

/** `look` only tells how the cache is set. */
export async function oneShotText(action: 'reset' | 'look'): Promise<Buffer> {
  const text = await readFile(packageFile('server-php/one-shot.php'), 'utf8');
  return Buffer.from(action === 'reset' ? text : text.replace('$reset = true;', '$reset = false;'));
}

/**
 * What PHP answered, or why it did not. The likeliest address is tried alone, so that it is mostly one request.
 * `onGone` is called if the file has removed itself.
 */
export async function callOneShot(
  visitor: Visitor,
  { urls: [first, ...others] }: SiteAddresses,
  name: string,
  onGone?: () => void,
): Promise<CodeCache | string> {
  async function call(folder: URL): Promise<CodeCache | string> {
    try {
      const { status, body } = await visitor.get(new URL(name, folder), { maxBytes: 65_536 });
      if (/opcache [-\d ]+\. Gone\./.test(String(body))) onGone?.();
      return readAnswer(String(body)) ?? `${printable(folder)} answered ${status} for a PHP file put in the web root.`;
    } catch (error) {
      if (error instanceof EnmusterError && error.kind === 'interrupted') throw error;
      return messageOf(error);
    }
  }
  const answer = await call(first as URL);
  if (typeof answer !== 'string') return answer;
  return (await Promise.all(others.map(call))).find((other) => typeof other !== 'string') ?? answer;
}

function readAnswer(page: string): CodeCache | undefined {
  // A server that shows the file runs no PHP.
  if (page.startsWith('<?php') && page.includes('Put here by Enmuster')) return NO_CACHE;
  const [, enabled, resets, seconds] = /opcache ([01]) ([01]) (-?\d+)\./.exec(page)?.map(Number) ?? [];
  if (seconds === undefined) return undefined;
  return { enabled: enabled === 1, resets: resets === 1, seconds: seconds < 0 ? null : seconds };
}
