import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { collect } from '../../src/base/content.ts';
import { EnmusterError } from '../../src/base/errors.ts';
import { percentDecode } from '../../src/net/handshake.ts';
import { chooseChallenge, parseChallenges, signerFor } from '../../src/transport/webdav/auth.ts';
import { readMultistatus } from '../../src/transport/webdav/multistatus.ts';
import { PieceReader } from '../../src/transport/webdav/pieces.ts';
import { DavRoot } from '../../src/transport/webdav/root.ts';

const check = (property) => fc.assert(property, { seed: 1 });
const name = fc.string({ unit: 'grapheme', minLength: 1 }).filter((text) => !/\/|^\.\.?$/.test(text));

function* split(bytes, length) {
  for (let start = 0; start < bytes.length; start += length) yield bytes.subarray(start, start + length);
}

describe('challenges', () => {
  test('any quoted value is read back, beside other challenges', () => {
    const readsBack = fc.property(fc.string(), (realm) => {
      const quoted = `"${realm.replace(/["\\]/g, '\\$&')}"`;
      const parsed = parseChallenges(['Negotiate', `Basic realm=${quoted}, DIGEST Realm = ${quoted},stale=true`]);
      expect(parsed.map(({ scheme, parameters }) => [scheme, Object.fromEntries(parameters)])).toEqual([
        ['negotiate', {}],
        ['basic', { realm }],
        ['digest', { realm, stale: 'true' }],
      ]);
    });
    check(readsBack);
  });

  test('the strongest Digest is chosen over plain HTTP, and Basic under TLS', () => {
    const offered = parseChallenges(
      'Basic realm=a, Digest nonce=1, Digest nonce=2, algorithm=SHA-256, Digest nonce=3, algorithm=SHA-512-256, qop="auth-int"',
    );
    expect(chooseChallenge(offered, false).parameters.get('nonce')).toBe('2');
    expect(chooseChallenge(offered, true).scheme).toBe('basic');
    expect(chooseChallenge(parseChallenges('NTLM'), true)).toBeUndefined();
  });

  test.each([
    ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
    ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
  ])('Digest with %s gives the answer of RFC 7616', (algorithm, response) => {
    const nonce = '7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v';
    const header = `Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${algorithm}, nonce="${nonce}"`;
    const login = { user: 'Mufasa', password: 'Circle of Life' };
    const sign = signerFor(parseChallenges(header)[0], login, 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ');
    expect(sign('GET', '/dir/index.html')).toContain(`response="${response}"`);
    expect(sign('GET', '/')).toContain('nc=00000002');
  });
});

describe('a multistatus reply', () => {
  const entry = fc.record({ name, size: fc.nat(), isFolder: fc.boolean(), mtime: fc.nat() });
  const documentOf = (entries, prefix = 'D:') => {
    const tag = (element, text = '') => `<${prefix}${element}>${text}</${prefix}${element}>\n`;
    const group = (properties, status) =>
      tag('propstat', tag('prop', properties) + tag('status', `HTTP/1.1 ${status}`));
    const responses = entries.map((one) => {
      const href = `http://h/d/${encodeURIComponent(one.name).replaceAll('%26', '&amp;').replaceAll("'", '&#x27;')}`;
      const known =
        tag('resourcetype', one.isFolder ? `<${prefix}collection/>` : '') +
        tag('getcontentlength', one.size) +
        tag('getlastmodified', new Date(one.mtime * 1000).toUTCString());
      return tag('response', tag('href', href) + group(tag('getetag'), '404 Not Found') + group(known, '200 OK'));
    });
    return Buffer.from(
      `<?xml version="1.0"?><${prefix}multistatus xmlns="DAV:">${responses.join('')}</${prefix}multistatus>`,
    );
  };

  test('is read the same with any prefix, however it is split', async () => {
    const prefixes = fc.constantFrom('', 'D:', 'ns0:');
    await check(
      fc.asyncProperty(
        fc.array(entry),
        prefixes,
        fc.integer({ min: 1, max: 2000 }),
        async (entries, prefix, length) => {
          expect(await readMultistatus(split(documentOf(entries, prefix), length), 'd')).toMatchObject(
            entries.map(({ name, ...rest }) => ({ names: ['d', name], status: 200, ...rest })),
          );
        },
      ),
    );
  });

  test('cut anywhere is an error, never a shorter listing', async () => {
    await check(
      fc.asyncProperty(fc.array(entry), fc.nat(), async (entries, cut) => {
        const whole = documentOf(entries);
        await expect(readMultistatus([whole.subarray(0, cut % whole.length)], 'd')).rejects.toThrow(EnmusterError);
      }),
    );
  });

  test('is refused past the limits', async () => {
    const whole = documentOf(fc.sample(entry, { numRuns: 5, seed: 1 }));
    const read = (listingEntries, listingBytes) => readMultistatus([whole], 'd', { listingEntries, listingBytes });
    expect(await read(4, whole.length)).toHaveLength(5);
    await expect(read(3, whole.length)).rejects.toThrow('more than 3 entries');
    await expect(read(4, whole.length - 1)).rejects.toThrow(`The listing of d has more than ${whole.length - 1} bytes`);
  });

  test('keeps CDATA literal, expands no entity of its own, and takes unset properties for no absence', async () => {
    const unset = '<propstat><prop/><status>HTTP/1.1 404 Not Found</status></propstat>';
    const xml = `<!DOCTYPE m [<!ENTITY e "x">]><multistatus><response><href>/&e;</href>${unset}</response>
      <response><href><![CDATA[/a&amp;b]]></href><status>HTTP/1.1 404 Not Found</status></response></multistatus>`;
    expect(await readMultistatus([Buffer.from(xml)], '')).toMatchObject([
      { names: ['&e;'], status: 500 },
      { names: ['a&amp;b'], status: 404 },
    ]);
  });
});

describe('URLs', () => {
  const root = DavRoot.of({ scheme: 'davs', host: '::1', path: '/my%20dav/site/' });

  test('any name stays one segment below the root', () => {
    const staysBelow = fc.property(name, (text) => {
      const { pathname, search, hash } = new URL(root.locate(`a/${text}`), root.origin);
      expect([search, hash, ...pathname.split('/').map(percentDecode)]).toEqual([
        '',
        '',
        '',
        'my dav',
        'site',
        'a',
        text,
      ]);
    });
    check(staysBelow);
  });

  test('a state folder can be beside the root, but not above the server', () => {
    expect([root.locate('../state/x'), root.locate('/state', true)]).toEqual(['/my%20dav/state/x', '/state/']);
    expect(() => root.locate('../../../x')).toThrow('above the top');
  });
});

test('pieces are exact, and open the content again only to go back', async () => {
  const lengths = fc.integer({ min: 1, max: 40 });
  await check(
    fc.asyncProperty(fc.uint8Array({ minLength: 1, maxLength: 99 }), lengths, lengths, async (array, chunk, piece) => {
      const [bytes, opened] = [Buffer.from(array), []];
      async function* open(start) {
        opened.push(start);
        yield* split(bytes.subarray(start), chunk);
      }
      const reader = new PieceReader({ size: bytes.length, open });
      await collect(reader.read(0, Math.min(piece, bytes.length)));
      for (let start = 0; start < bytes.length; start += piece) {
        const end = Math.min(start + piece, bytes.length);
        expect(await collect(reader.read(start, end))).toEqual(bytes.subarray(start, end));
      }
      expect(opened).toEqual([0, 0]);
    }),
  );
});
