import { constants, createHmac, createPublicKey, privateDecrypt, randomBytes, sign, verify } from 'node:crypto';
import { EnmusterError } from '../../base/errors.ts';
import type { CodeCache } from '../transport.ts';
import type { ClientKey } from './client-key.ts';
import type { Endpoint, Reply } from './endpoint.ts';
import { derive, fields, fingerprintOf, PROTOCOL, requestOf, splitFields, unseal } from './wire.ts';

/** What a receiver tells a client that has proved who it is. */
export interface Facts extends RealPaths {
  readonly ticket: string;
  /** The client's `.pem`. */
  readonly client: string;
  /** `project` or `project/instance`. */
  readonly entry: string;
  /** The state folders outside the root that the data folder allows. */
  readonly grants: readonly string[];
  readonly php: string;
  readonly requestBytes: number;
  readonly replyBytes: number;
  readonly sessionSeconds: number;
  readonly ownPaths: readonly string[];
  readonly links: boolean;
  readonly run: boolean;
  readonly dataInWebRoot: boolean;
  /** The rest came with the `refresh` call: the first receivers lack them. */
  readonly opcache?: CodeCache;
  /** PHP functions that the receiver would use, and the host has disabled. */
  readonly disabled?: readonly string[];
  /** The site's root belongs to another account than PHP's. */
  readonly otherAccount?: boolean;
  /** It knows the `copy` step, and its host renames over a link in one step. */
  readonly copies?: boolean;
  readonly writes?: boolean;
  /** It tells groups, and takes the `chgrp` step and a folder's setgid bit. */
  readonly groups?: boolean;
  /** The formats of patch that `assemble` reads. It knows `sums` too. */
  readonly patches?: readonly number[];
}

/** As PHP sees them, which a chrooted login can't. */
export interface RealPaths {
  readonly scriptFolder: string;
  readonly dataFolder: string;
}

export interface Welcome {
  readonly key: Buffer;
  /** Of the key that signed it. The caller has yet to trust that. */
  readonly fingerprint: string;
  /** Or the receiver's words, if it has no such project. */
  readonly facts: Facts | ({ readonly error: string } & RealPaths);
}

/** One round trip. Without a key it still asks, to tell a receiver that refuses us from one that isn't there. */
export async function shakeHands(
  endpoint: Endpoint,
  client: ClientKey | undefined,
  project: string | undefined,
  signal?: AbortSignal,
): Promise<Welcome> {
  const nonce = randomBytes(32).toString('hex');
  const hidden = (name?: string) => name && createHmac('sha256', nonce).update(name).digest('hex');
  const wish = { nonce, project: hidden(project), instance: hidden(endpoint.connection.instance) };
  const hello = Buffer.from(JSON.stringify(wish));
  const signature = client ? sign('sha256', Buffer.from(`enmuster 1 hello\n${hello}`), client.privateKey) : Buffer.of();
  const reply = await endpoint.post(requestOf('H', hello, signature), { signal });
  const { display } = endpoint.connection;
  const { frame } = reply;
  if (!frame) throw await noReceiver(endpoint, reply);
  if (frame.version !== PROTOCOL) throw otherVersion(display, frame.version);
  if (frame.type === 'R' || !client) throw refused(display, client);
  if (frame.type === 'B') throw new DataFolderUnwritable(display, 'identity');
  const welcome = frame.type === 'W' ? readWelcome(frame.body, client, hello, signature) : undefined;
  if (!welcome) throw unproven(display);
  return welcome;
}

function readWelcome(body: Buffer, client: ClientKey, hello: Buffer, signature: Buffer): Welcome | undefined {
  const [wrapped, sealed] = splitFields(body, 2) ?? [];
  if (!wrapped || !sealed) return undefined;
  try {
    const key = privateDecrypt({ key: client.privateKey, padding: constants.RSA_PKCS1_OAEP_PADDING }, wrapped);
    const [json, proof] = splitFields(unseal(derive(key, 'welcome'), 0, sealed) ?? Buffer.of(), 2) ?? [];
    if (!json || !proof) return undefined;
    const facts = JSON.parse(String(json));
    const publicKey = createPublicKey(String(facts.publicKey));
    const transcript = Buffer.concat([Buffer.from('enmuster 1 welcome\n'), ...fields(hello, signature, wrapped, json)]);
    if (!verify('sha256', transcript, publicKey, proof)) return undefined;
    return { key, facts, fingerprint: fingerprintOf(publicKey) };
  } catch {
    return undefined;
  }
}

export function unproven(url: string): EnmusterError {
  return new EnmusterError('connect', `What answers at ${url} could not prove that it is your receiver.`, {
    reason: 'identity',
    hint: 'Something on the way alters its replies, or poses as your host. Try https://, or another network.',
  });
}

export class DataFolderUnwritable extends EnmusterError {
  constructor(url: string, reason?: 'identity') {
    super('connect', `The receiver at ${url} cannot keep its key and sessions in its data folder.`, {
      reason,
      hint: "Check that PHP may write there, and that the disk is not full. PHP's error log has the cause.",
    });
  }
}

export class Redirected extends EnmusterError {
  constructor(
    url: string,
    readonly location: URL,
    reply: string,
  ) {
    super('connect', `No receiver answers at ${url}.`, {
      reason: 'unreachable',
      reply,
      hint: `The site redirects to ${location}. If that is right, use that URL.`,
    });
  }
}

async function noReceiver(endpoint: Endpoint, { status, summary, location }: Reply): Promise<EnmusterError> {
  const url = endpoint.connection.display;
  const failure = (message: string, hint: string) =>
    new EnmusterError('connect', message, { reason: 'unreachable', reply: summary, hint });
  // ModSecurity answers 403 as it comes, and cPanel sets it to 406.
  if ([403, 406, 415].includes(status) && (await endpoint.knock()) === 204) {
    return failure(
      `A firewall refuses the requests to ${url}, most likely ModSecurity's rule 920420, for their content type.`,
      "Ask the host to allow POST requests of the type application/octet-stream to the receiver's URL, by lifting that rule or ModSecurity there.",
    );
  }
  const hints: Record<number, string> = {
    401: 'The site wants a password. Put it in the site\'s address, as in "siteUrl": "https://user:${SITE_PASSWORD}@example.com/".',
    403: "The web server or a firewall blocks the request. Allow POST requests to the receiver's URL.",
    500: "The web server's or PHP's error log has the cause, such as a bad .htaccess. The receiver needs PHP 7.4 or later.",
    503: 'If a maintenance rule does this, exempt the receiver from it: see docs/steps.md.',
  };
  const usual = 'Check the URL, or run `git enmuster server install`.';
  if (location && URL.canParse(location, url)) return new Redirected(url, new URL(location, url), summary);
  return failure(`No receiver answers at ${url}.`, hints[status] ?? usual);
}

function otherVersion(url: string, version: number): EnmusterError {
  return new EnmusterError('connect', `The receiver at ${url} speaks protocol ${version}, and we speak ${PROTOCOL}.`, {
    reason: 'identity',
    hint: version > PROTOCOL ? 'Upgrade Enmuster.' : 'Upgrade it with `git enmuster server install`.',
  });
}

function refused(url: string, client: ClientKey | undefined): EnmusterError {
  const problem = client ? `does not accept your key (${client.fingerprint})` : 'wants a key, and you have none';
  return new EnmusterError('connect', `The receiver at ${url} ${problem}.`, {
    reason: 'login',
    hint: 'Run `git enmuster server install`, or have the output of `git enmuster key` saved as a .pem in its data folder. In CI, set ENMUSTER_KEY.',
  });
}
