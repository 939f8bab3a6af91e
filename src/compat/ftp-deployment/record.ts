import { gunzipSync, inflateRawSync } from 'node:zlib';
import { LIMITS } from '../../base/limits.ts';
import { staysInside } from '../../base/paths.ts';
import type { Listing } from '../claims.ts';
import { isDigest } from '../digests.ts';
import { damagedRecord } from '../records.ts';

/** ftp-deployment's `.htdeployment`: gzip or, before 2021, raw deflate. A line is `MD5=/file` or `1=/folder/`. */
export function parseDeploymentFile(bytes: Buffer, file: string): Listing {
  const damaged = (problem: string) => damagedRecord('ftp-deployment', file, problem);
  let text: string;
  try {
    const unpack = bytes[0] === 0x1f && bytes[1] === 0x8b ? gunzipSync : inflateRawSync;
    text = unpack(bytes, { maxOutputLength: LIMITS.stateBytes }).toString();
  } catch {
    throw damaged("it can't be unpacked.");
  }
  const digests = new Map<string, string>();
  const folders: string[] = [];
  for (const line of text.split('\n').filter(Boolean)) {
    const [, digest, path = '', slash] = /^([^=]*)=\/(.*?)(\/?)$/s.exec(line) ?? [];
    if (!staysInside(path)) throw damaged(`"${line.slice(0, 200)}" names no path within the site.`);
    if (slash) folders.push(path);
    else if (isDigest(digest)) digests.set(path, digest.toLowerCase());
    else throw damaged(`"${path}" has no digest.`);
  }
  digests.delete(file);
  return { digests, folders };
}
