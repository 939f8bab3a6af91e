import { EnmusterError } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';

export type ListingLimits = Readonly<Record<'listingBytes' | 'listingEntries', number>>;

export const EXCLUDE_HINT = 'Add the folder to "exclude".';

/** Throws once a folder's listing has grown past what we will hold in memory. */
export function checkListing(folder: string, entries: number, bytes = 0, limits: ListingLimits = LIMITS): void {
  if (entries <= limits.listingEntries && bytes <= limits.listingBytes) return;
  const size = bytes > limits.listingBytes ? `${limits.listingBytes} bytes` : `${limits.listingEntries} entries`;
  const message = `The listing of ${folder || "the site's folder"} has more than ${size}.`;
  throw new EnmusterError('download', message, { path: folder, hint: EXCLUDE_HINT });
}
