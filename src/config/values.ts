/** The kinds of value that our settings take. */
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { posix } from 'node:path';
import { messageOf } from '../base/errors.ts';
import { staysInside } from '../base/paths.ts';
import { splitWords } from '../base/split-words.ts';
import type { SharedPath } from '../model/release.ts';
import type { FileOrText } from '../model/target.ts';
import { type Kind, scalar, text, verbatim } from './kinds.ts';
import { refuseControls, resolveLocalPath, WINDOWS_DRIVE } from './local-path.ts';
import type { SettingLocation } from './setting-location.ts';
import { expandUrl, normaliseServerUrl, parseAddress, splitUrl } from './url.ts';
import { expand, expandCommand } from './variables.ts';

export const word = text('text', refuseControls);

/** Spaces at either end count. */
export const secret = verbatim('text', (written, place) => {
  const value = expand(written, place);
  if (value !== '') place.inUse().conceal(value);
  return value || undefined;
});

export function command(side: 'here' | 'host'): Kind<string> {
  return verbatim('command', (written, place) => expandCommand(written, place, side).trim() || undefined);
}

const programWords = text('command', (line, place) => {
  if (line === 'false') return false;
  const [program = '', ...args] = splitWords(refuseControls(line, place));
  if (!program || program.startsWith('-')) place.fail('it must start with a program.', 'Write it as "ssh -F FILE".');
  return [program, ...args].map((word) => (word.startsWith('~/') ? resolveLocalPath(word, place) : word));
});

/** A program and its arguments, which no shell sees. */
export const programOrFalse: Kind<readonly string[] | false> = {
  label: 'command or false',
  schema: { anyOf: [programWords.schema, { const: false }] },
  read(value, place) {
    if (value === false) return false;
    return typeof value === 'string' ? programWords.read(value, place) : place.fail('it must be a command, or false.');
  },
};

/** Like `command`, but the empty one has a meaning. */
export const filterCommand = verbatim('command', (written, place) => expandCommand(written, place, 'here').trim());

export const address = text('URL or path', parseAddress, expandUrl);

export const receiverAddress = text(
  'URL',
  (url, place) =>
    /^https?:\/\//i.test(url)
      ? parseAddress(url, place).connection
      : place.fail('it must be an http:// or https:// URL.'),
  expandUrl,
);

export function serverUrl(...schemes: string[]): Kind<string> {
  return text('URL', (url, place) => normaliseServerUrl(url, schemes, place), expandUrl);
}

export const webUrl = text(
  'URL',
  (url, place) => {
    if (!/^https?:\/\//i.test(url) || !URL.canParse(url)) place.fail('it must be an http:// or https:// URL.');
    const password = splitUrl(url)?.password;
    if (password) place.inUse().conceal(password);
    return new URL(url).href;
  },
  expandUrl,
);

export const siteUrl: Kind<string> = {
  ...webUrl,
  read(value, place) {
    const href = webUrl.read(value, place);
    if (href === undefined) return undefined;
    if (/[?#]/.test(href) || /\.(php|html?)$/i.test(new URL(href).pathname)) {
      place.fail("it must be the site's address, not a page's.", 'It looks like this: "https://example.com/".');
    }
    return href.replace(/\/*$/, '/');
  },
};

export const ipAddress = text('IP address', (value, place) =>
  isIP(value) ? value : place.fail('it must be an IP address of this machine.'),
);

export const sourcePath = text('path', (value, place): { path: string; inner?: string } => {
  const [, archive, inner] = /^(.*?\.(?:zip|tar|tar\.gz|tgz))#(.*)$/i.exec(value) ?? [];
  const path = resolveLocalPath(archive ?? value, place);
  return inner && /[^/\\.]/.test(inner) ? { path, inner: insidePath(inner, place) } : { path };
});

function insidePath(value: string, place: SettingLocation): string {
  const path = posix.normalize(refuseControls(value, place).replaceAll('\\', '/')).replace(/^\/|\/$/g, '');
  return staysInside(path) ? path : place.fail('it must be a path below the root of the site.');
}

export const sitePath = text('site path', insidePath);

function literalPath(value: string, place: SettingLocation): string {
  if (/[*?]/.test(value)) place.fail('it must be a path, not a pattern.');
  if (/^\.?[/\\]?$/.test(value)) place.fail("it can't be the site's root.", 'Name a folder below it.');
  return insidePath(value, place);
}

export const siteFolder = text('site path', literalPath);

export const sharedPath = text(
  'site path',
  (value, place): SharedPath => ({ path: literalPath(value, place), isFolder: /[/\\]$/.test(value) }),
);

export const days = scalar(
  'days',
  { type: 'number', minimum: 0 },
  (digits) => (/^(\d{1,5}(\.\d+)?|\.\d+)$/.test(digits) ? Number(digits) : undefined),
  'a number of days, such as 7 or 0.5',
);

export const webRoot = text('site path', (value, place) => (/^\.?[/\\]?$/.test(value) ? '' : insidePath(value, place)));

export const stateFolder = text('path', (value, place) => {
  const path = posix.normalize(refuseControls(value, place).replaceAll('\\', '/')).replace(/(?<=.)\/$/, '');
  if (/^(\/|\.|\.\.(\/\.\.)*)$/.test(path)) {
    place.fail(
      "it can't be the site's root, or a folder above it.",
      'Name a folder of its own, such as "../enmuster-state".',
    );
  }
  if (/^~(\/|$)/.test(path))
    place.fail('~ has no meaning here.', 'Start at the site\'s root, as in "../enmuster-state", or at /.');
  return path;
});

/** A backslash that escapes nothing special was meant as a Windows separator. */
export const pattern = text('pattern', (value, place) => {
  if (WINDOWS_DRIVE.test(value)) place.fail('it must be relative to the source.');
  const slashed = refuseControls(value, place).replace(/\\(.|$)/gu, (pair, next: string) =>
    /^[\w\u00c0-\uffff]?$/.test(next) ? `/${next}` : pair,
  );
  if (/[^\\/]\\\*/.test(slashed)) {
    place.fail(
      '\\* may be a Windows folder and a wildcard, or a literal star.',
      'Write /* for the first, or [*] for the second.',
    );
  }
  const [, negation, flag, glob = ''] = /^(!?)(\(\?i\))?(.*)$/s.exec(slashed) ?? [];
  return negation + (flag ? inAnyCase(glob) : glob).replace(/^\.\//, '/');
});

/** For a leading `(?i)`. Gitignore patterns have no such flag, so each letter becomes a choice of two. */
function inAnyCase(glob: string): string {
  const both = (text: string) => text.toLowerCase() + text.toUpperCase();
  return glob
    .normalize()
    .replace(/\\.|\[([!^]?)(\]?(?:\[:\w+:\]|[^\]])*)\]|\p{L}/gu, (piece, not?: string, set?: string) => {
      if (set !== undefined)
        return `[${not}${set.replace(/\[:\w+:\]|\p{L}-\p{L}|\p{L}/gu, (part) => (part[0] === '[' ? part : both(part)))}]`;
      return piece.length === 1 && both(piece).length === 2 && both(piece) !== piece + piece
        ? `[${both(piece)}]`
        : piece;
    });
}

export const includePath = text('path', (value, place) => {
  const path = refuseControls(value, place)
    .replaceAll('\\', '/')
    .replace(/^(\.?\/)+(?=.)/, '');
  if (WINDOWS_DRIVE.test(path) || path.split('/').includes('..')) place.fail('it must be a path below the source.');
  return path;
});

export const regularExpression = verbatim('regular expression', (source, place) => {
  try {
    return source.startsWith('(?i)') ? new RegExp(source.slice(4), 'i') : new RegExp(source);
  } catch (error) {
    return place.fail(`${messageOf(error)}.`);
  }
});

export const fileMode = scalar(
  'octal mode',
  { type: 'string', pattern: '^(0o?)?[0-7]{3}$' },
  (digits) => (/^(0o?)?[0-7]{3}$/.test(digits) ? Number.parseInt(digits.slice(-3), 8) : undefined),
  'an octal mode such as "0644"',
);

/** A mode that leaves the owner these rights, without which we would lock ourselves out. */
export function modeWith(rights: number, example: string): Kind<number> {
  return {
    ...fileMode,
    read(value, place) {
      if (typeof value !== 'object' && /^0?2[0-7]{3}$/.test(String(value))) {
        return place.fail(
          'it takes no setgid bit.',
          'Leave the 2 out. A new folder has that bit if the one above it does.',
        );
      }
      const mode = fileMode.read(value, place);
      if (mode === undefined || (mode & rights) === rights) return mode;
      return place.fail(`it must give the owner at least 0${rights.toString(8)}.`, `The usual mode is "${example}".`);
    },
  };
}

export const seconds = scalar(
  'seconds',
  { type: 'number', exclusiveMinimum: 0, maximum: 86_400 },
  (digits) => (/^\d*\.?\d+$/.test(digits) && +digits > 0 && +digits <= 86_400 ? +digits : undefined),
  'a number of seconds, above 0 and at most 86400',
);

export const rate = scalar(
  'rate',
  { type: ['integer', 'string'], minimum: 1 },
  (written) => {
    const [, amount, unit = ''] = /^(\d*\.?\d+) ?([kKmMgG]?)(?:i?B)?(?:\/s)?$/.exec(written) ?? [];
    return Math.round(Number(amount) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase())) || undefined;
  },
  'bytes a second, such as 500000, "500k" or "2M"',
);

export const charset = text('encoding', (label, place) => {
  try {
    new TextDecoder(label);
    return label;
  } catch {
    return place.fail(`"${label}" is not a known encoding.`, 'Use a name such as "windows-1252" or "shift_jis".');
  }
});

export const keyFingerprint = text('fingerprint', (value, place) => {
  const digest = /^(?:SHA256:)?([A-Za-z0-9+/]{43})=?$/i.exec(value)?.[1];
  return digest ? `SHA256:${digest}` : place.fail('it must be "SHA256:" and 43 characters of base64.');
});

export const certificateFingerprint = text('fingerprint', (value, place) => {
  const digest = value.replace(/^sha-?256(:|\s*fingerprint=|\/\/?)/i, '').replace(/[:\s]/g, '');
  if (/^[\da-f]{64}$/i.test(digest)) return digest.toLowerCase();
  if (/^[A-Za-z0-9+/]{43}=?$/.test(digest)) return Buffer.from(digest, 'base64').toString('hex');
  return place.fail('it must be a SHA-256 fingerprint: 64 hex digits, with or without colons.');
});

export const KEY_TEXT = /-----BEGIN |^PuTTY-User-Key-File/;
const KNOWN_HOST_TEXT = /\s(ssh|ecdsa|sk)-\S+\s+AAAA/;

export const fileOrText = text('path or text', (value, place): FileOrText => {
  if (KNOWN_HOST_TEXT.test(value) && !KEY_TEXT.test(value)) return { text: `${value}\n` };
  const isBase64 = /^[A-Za-z0-9+/=\s]{200,}$/.test(value) && !existsSync(value);
  const decoded = isBase64 ? Buffer.from(value, 'base64').toString() : value;
  if (!KEY_TEXT.test(decoded) && !isBase64) return { file: resolveLocalPath(value, place) };

  // Forms for CI secrets take one line, so keys arrive in base64, or with `\n` written out.
  const text = KEY_TEXT.test(decoded) ? `${decoded.replace(/(\\r)?\\n|\r\n/g, '\n').trim()}\n` : value;
  if (!/-----BEGIN CERT/.test(text) || text.includes('PRIVATE KEY')) {
    for (const each of new Set([value, text])) place.inUse().conceal(each);
  }
  return { text };
});
