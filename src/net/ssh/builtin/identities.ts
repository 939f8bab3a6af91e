import { existsSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import ssh2, { type ParsedKey } from 'ssh2';
import type { Context } from '../../../base/context.ts';
import { EnmusterError, messageOf } from '../../../base/errors.ts';
import { isAbsence } from '../../../base/files.ts';
import type { FileOrText, SshSettings } from '../../../model/target.ts';
import { fingerprintOf } from '../known-hosts.ts';
import { passphraseNeeded, wrongPassphrase } from '../refusals.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import { type KeyText, publicKeyIn, readKeyText, type Signer } from './keys.ts';

/** A key to log in with. */
export interface Identity {
  readonly label: string;
  /** Present if using the key may bother the user, so that the host should first be asked whether it would do. */
  readonly offer?: Buffer;
  /** Throws if the key can't be opened. */
  signer(): Promise<Signer>;
}

const PASSPHRASE_TRIES = 3;

/** Keys opened with a typed passphrase, so that it is asked for once a run. */
const opened = new WeakMap<Context, Map<string, Promise<Signer>>>();

/**
 * The keys to try, best first: the `key` setting, ssh_config's files, the agent's keys, the default files. A mistake
 * in the setting throws; other keys that can't be used are named in `notes`.
 */
export async function findIdentities(
  config: HostConfig,
  settings: SshSettings,
  context: Context,
  notes: Set<string>,
): Promise<Identity[]> {
  if (config.methodsOff.includes('publickey')) return [];
  const inAgent = await agentIdentities(config.agent, context, notes);
  const fromAgent = (publicKey?: Buffer) => publicKey && inAgent.find(({ offer }) => offer?.equals(publicKey));

  const load = async (source: FileOrText, required: boolean): Promise<Identity> => {
    const label = 'file' in source ? `the key ${source.file}` : 'the key in the "key" setting';
    // Read at once, or dialling would queue behind the reading of the source.
    const text = 'file' in source ? readKeyFile(source.file) : source.text;
    // As with `ssh`, a public key picks one of the agent's.
    const named = fromAgent(publicKeyIn(text));
    if (named) return named;
    const key = readKeyText(text, label.replace('the', 'The'));
    const signer = key.encrypted ? undefined : key.unlock();
    if (signer) return { label, signer: async () => signer };
    const beside = 'file' in source ? await readFile(`${source.file}.pub`, 'utf8').catch(() => '') : '';
    const offer = key.publicKey ?? publicKeyIn(beside);
    const held = fromAgent(offer);
    if (held) return held;
    if (key.cannotOpen) throw key.cannotOpen;
    const unlock = () => unlockOnce(key, text, label, settings.passphrase, context);
    if (!required) return { label, offer, signer: unlock };
    const unlocked = await unlock();
    return { label, signer: async () => unlocked };
  };

  const loadFiles = async (files: readonly string[]) => {
    const identities = files.map((file) =>
      load({ file }, false).catch((error) => {
        if (!isAbsence(error) || config.namesIdentities) notes.add(messageOf(error));
        return [];
      }),
    );
    return (await Promise.all(identities)).flat();
  };

  const { key } = settings;
  const configured = key ? [await load(key, true).catch((error) => unreadable(key, error))] : [];
  const named = config.namesIdentities ? await loadFiles(config.identityFiles) : [];
  const usual = key || config.namesIdentities ? [] : await loadFiles(config.identityFiles);
  return [...new Set([...configured, ...named, ...(config.value('identitiesonly') ? [] : inAgent), ...usual])];
}

/** As with `ssh`, the public half is enough where the agent holds the other. */
function readKeyFile(file: string): string {
  return readFileSync(!existsSync(file) && existsSync(`${file}.pub`) ? `${file}.pub` : file, 'utf8');
}

function unreadable(key: FileOrText, cause: unknown): never {
  if (cause instanceof EnmusterError || 'text' in key) throw cause;
  throw new EnmusterError('config', `Could not read the key ${key.file}.`, {
    reply: messageOf(cause),
    hint: '"key" takes the path of a private key, or its text.',
    cause,
  });
}

function unlockOnce(key: KeyText, text: string, label: string, given: string | undefined, context: Context) {
  const signer = given === undefined ? undefined : key.unlock(given);
  if (signer) return Promise.resolve(signer);
  const keys = opened.get(context) ?? new Map<string, Promise<Signer>>();
  opened.set(context, keys);
  if (given !== undefined && !keys.has(text)) return Promise.reject(wrongPassphrase(label));
  const asked = keys.get(text) ?? askForPassphrase(key, label, context);
  keys.set(text, asked);
  return asked;
}

async function askForPassphrase(key: KeyText, label: string, context: Context): Promise<Signer> {
  if (!context.prompter) throw passphraseNeeded(label);
  for (let tries = 0; tries < PASSPHRASE_TRIES; tries++) {
    const passphrase = await context.prompter.secret(`${tries ? 'Wrong. ' : ''}Passphrase for ${label}`);
    if (passphrase === '') break;
    context.conceal(passphrase);
    const signer = key.unlock(passphrase);
    if (signer) return signer;
  }
  throw wrongPassphrase(label);
}

async function agentIdentities(address: string | undefined, context: Context, notes: Set<string>): Promise<Identity[]> {
  if (!address) return [];
  const agent = ssh2.createAgent(address);
  const keys = await new Promise<ParsedKey[]>((resolve) => {
    agent.getIdentities((error, found) => {
      if (error && context.env.SSH_AUTH_SOCK) notes.add(`The SSH agent did not answer: ${error.message}.`);
      resolve((found ?? []) as ParsedKey[]);
    });
  });
  return keys
    .filter((key) => !key.type.includes('-cert-'))
    .map((key) => {
      const publicKey = key.getPublicSSH();
      const sign: Signer['sign'] = (data, hash) =>
        new Promise((resolve, reject) => {
          agent.sign(key, data, { hash: hash === 'sha1' ? undefined : hash }, (error, signature) =>
            signature ? resolve(signature) : reject(error),
          );
        });
      const label = `the agent's key ${key.comment || fingerprintOf(publicKey)}`;
      return { label, offer: publicKey, signer: async () => ({ publicKey, sign }) };
    });
}
