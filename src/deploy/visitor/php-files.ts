/** Which deploys concern PHP's cache of compiled scripts, and what to say when it can't be emptied. */
import type { CodeCache } from '../../transport/transport.ts';

const PHP = /\.(php\d?|phtml|phar|inc|ctp|tpl|module|theme)$/i;
/** PHP compiles whatever is included, style sheets and SVG too, so only what is never text is ruled out. */
const BINARY = /\.(a?png|avif|gif|ico|jpe?g|webp|eot|[ot]tf|woff2?|mp[34]|ogg|wav|webm|pdf|br|gz|zip)$/i;

/** PHP's default `opcache.revalidate_freq`. */
export const USUAL_SECONDS = 2;

export function hasPhp(paths: Iterable<string>): boolean {
  for (const path of paths) if (PHP.test(path)) return true;
  return false;
}

export function mayChangeCode(changed: readonly string[], sitePaths: Iterable<string>): boolean {
  return changed.some((path) => !BINARY.test(path)) && (hasPhp(changed) || hasPhp(sitePaths));
}

export function isFresh({ enabled, resets, seconds }: CodeCache): boolean {
  return !enabled || resets || seconds === 0;
}

/** Absent if a deploy's code is live at once, or within PHP's usual seconds. */
export function stalenessOf({ enabled, resets, seconds }: CodeCache): { message: string; cure: string } | undefined {
  if (!enabled || resets || (seconds !== null && seconds <= USUAL_SECONDS)) return undefined;
  const span = seconds === null ? 'until PHP is restarted' : `for up to ${seconds} s`;
  return {
    message: `The host lets no script empty PHP's OPcache, so after a deploy visitors may get the old code, or a mix, ${span}.`,
    cure: `Restart PHP, or ask the host to allow opcache_reset() (see opcache.restrict_api and disable_functions), or to set opcache.validate_timestamps=1 and opcache.revalidate_freq=${USUAL_SECONDS}.`,
  };
}
