import { algorithmOf, blobId } from '../../base/content.ts';
import { messageOf, throwIfAborted } from '../../base/errors.ts';
import type { Entry } from '../../model/manifest.ts';
import { addressOf, siteAddresses, webRootsAmong } from './addresses.ts';
import { asVisitor, type Page, printable, type Surroundings, type Visitor } from './visit.ts';

/** A larger file is known by its length, so that a database dump is not downloaded. */
const COMPARED_BYTES = 1024 * 1024;

/** A firewall may lock out whoever asks for many secrets by name. */
export const MOST_TRIED = 10;

export type Fetchable =
  | { readonly answer: 'yes'; readonly url: string }
  /** `status` is absent for a path outside the web root. */
  | { readonly answer: 'no'; readonly status?: number }
  | { readonly answer: 'unknown'; readonly why: string };

type Deployed = Pick<Entry, 'id' | 'size'>;

/**
 * Whether a visitor gets the bytes of a file that is on the host now. Only the bytes count, as many sites answer 200
 * to any address. Throws only on Ctrl-C.
 */
export async function canVisitorFetch(job: Surroundings, path: string, file: Deployed): Promise<Fetchable> {
  const addresses = siteAddresses(job.target);
  if (!addresses) return { answer: 'unknown', why: 'The target has no "siteUrl".' };
  const folders = webRootsAmong(job.target, [path]);
  const urls = addresses.urls.flatMap((url) => folders.flatMap((folder) => addressOf(path, url, folder) ?? []));
  const answers: Fetchable[] = [];
  await asVisitor(job, async (visitor) => {
    for (const url of urls) {
      answers.push(await tryAddress(job, visitor, url, file));
      if (answers.at(-1)?.answer === 'yes') break;
    }
  });
  const telling = answers.find(({ answer }) => answer === 'yes') ?? answers.find(({ answer }) => answer === 'unknown');
  if (telling) return telling;
  if (addresses.guessed) return { answer: 'unknown', why: 'The target has no "siteUrl".' };
  return answers[0] ?? { answer: 'no' };
}

async function tryAddress({ context }: Surroundings, visitor: Visitor, url: URL, file: Deployed): Promise<Fetchable> {
  try {
    const page = await visitor.get(url, { maxBytes: COMPARED_BYTES });
    const { status, headers, body } = page;
    if (status === 200 && (await holds(page, file))) return { answer: 'yes', url: printable(url) };
    if (status >= 500 || status === 429) return { answer: 'unknown', why: `${printable(url)} answered ${status}.` };
    // The file may have been edited on the host.
    if (status === 200 && body.length > 0 && !/html/.test(String(headers['content-type']))) {
      return { answer: 'unknown', why: `${printable(url)} gives something, but not the deployed bytes.` };
    }
    return { answer: 'no', status };
  } catch (error) {
    throwIfAborted(context.signal);
    return { answer: 'unknown', why: messageOf(error) };
  }
}

async function holds({ headers, body }: Page, { id, size }: Deployed): Promise<boolean> {
  if (size > COMPARED_BYTES) return Number(headers['content-length']) === size;
  return body.length === size && (await blobId([body], size, algorithmOf(id))) === id;
}
