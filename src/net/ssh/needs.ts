/** What a host's config asks for that only the system's `ssh` can do. */
import { existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { EnmusterError } from '../../base/errors.ts';
import type { SshSettings } from '../../model/target.ts';
import { findKnownKeys } from './known-hosts.ts';
import { trustedName } from './refusals.ts';
import type { HostConfig } from './ssh-config/host-config.ts';

export interface Need {
  readonly what: string;
  /** Without it, a `binding` need would be broken; the others only offer a further way to get in. */
  readonly kind: 'binding' | 'login' | 'trust';
}

const KEYWORDS: Readonly<Record<string, Need['kind']>> = {
  ProxyUseFdpass: 'binding',
  BindInterface: 'binding',
  RefuseConnection: 'binding',
  KnownHostsCommand: 'trust',
  VerifyHostKeyDNS: 'trust',
  NoHostAuthenticationForLocalhost: 'trust',
  GSSAPIKeyExchange: 'trust',
  CertificateFile: 'login',
  PKCS11Provider: 'login',
  HostbasedAuthentication: 'login',
};
const CERTIFICATE_OR_FIDO = /-cert-v01@openssh\.com|sk-[\w-]+@openssh\.com/;
const AGENT_WAIT_MS = 5000;

export async function needsOf(config: HostConfig, settings: SshSettings): Promise<Need[]> {
  const { key, knownHosts } = settings;
  const named = key && 'file' in key ? [key.file] : [];
  const keyFiles = key && !config.namesIdentities ? named : [...named, ...config.identityFiles];
  const hostLists = knownHosts ? [knownHosts] : [...config.userKnownHosts, ...config.globalKnownHosts].map(asFile);
  const hasAuthority = hostLists
    .map((list) => ('text' in list ? list.text : textOf(list.file)))
    .filter((text) => text?.includes('@cert-authority'))
    .some((text = '') => findKnownKeys(text, '', trustedName(config)).some(({ authority }) => authority));
  const revoked = config.revokedKeys === undefined ? '' : textOf(config.revokedKeys);
  const usesAgent = config.agent && !config.value('identitiesonly');
  const needs: (Need | false | undefined | '')[] = [
    ...Object.entries(KEYWORDS).map(([what, kind]) => config.value(what.toLowerCase()) && { what, kind }),
    // A file that ssh has not vouched for may be one that others can write.
    config.withoutSsh && config.proxyCommand && { what: 'ProxyCommand', kind: 'binding' },
    (revoked?.startsWith('SSHKRL') ?? true) && {
      what: `RevokedHostKeys ${config.revokedKeys}, which is no readable list of public keys`,
      kind: 'binding',
    },
    hasAuthority && { what: 'a @cert-authority line', kind: 'trust' },
    ...keyFiles.map(
      (file) => isSpecial(file) && { what: `the certificate or FIDO key of ${file}`, kind: 'login' as const },
    ),
    usesAgent && (await holdsSpecial(config.agent)) && { what: "the agent's certificate or FIDO key", kind: 'login' },
  ];
  return needs.filter((need) => !!need);
}

/** For the built-in client: throws if it would break the config, and else names the logins that it can't try. */
export async function insistOnConfig(config: HostConfig, settings: SshSettings): Promise<string[]> {
  const needs = await needsOf(config, settings);
  const binding = needs.find(({ kind }) => kind === 'binding');
  const cure = config.withoutSsh
    ? `That needs the system's ssh, but ${config.withoutSsh}.`
    : `That needs the system's ssh, which can't be used with "hostKey", "proxy", "tunnel", "limitRate", a key's text or "sshCommand": false.`;
  if (binding) {
    throw new EnmusterError('connect', `The SSH config for ${config.name.host} has ${binding.what}.`, { hint: cure });
  }
  const logins = needs.filter(({ kind }) => kind === 'login').map(({ what }) => what);
  return logins.length > 0 ? [`Not tried: ${logins.join(', ')}. ${cure}`] : [];
}

const asFile = (file: string) => ({ file });

export function textOf(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

function isSpecial(keyFile: string): boolean {
  if (existsSync(`${keyFile}-cert.pub`)) return true;
  const text = textOf(keyFile) ?? textOf(`${keyFile}.pub`) ?? '';
  const armoured = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]*)/.exec(text)?.[1];
  return CERTIFICATE_OR_FIDO.test(armoured ? Buffer.from(armoured, 'base64').toString('latin1') : text);
}

/** ssh2's own agent client drops the keys that it doesn't know. */
function holdsSpecial(agent: string): Promise<boolean> {
  const REQUEST_IDENTITIES = Buffer.of(0, 0, 0, 1, 11);
  return new Promise((resolve) => {
    let reply = Buffer.alloc(0);
    const socket = connect({ path: agent }).setTimeout(AGENT_WAIT_MS, () => socket.destroy());
    socket.on('error', () => {}).on('close', () => resolve(CERTIFICATE_OR_FIDO.test(reply.toString('latin1'))));
    socket.write(REQUEST_IDENTITIES);
    socket.on('data', (data) => {
      reply = Buffer.concat([reply, data]);
      if (reply.length >= 4 && reply.length >= 4 + reply.readUInt32BE(0)) socket.destroy();
    });
  });
}
