import type { Algorithms, ServerHostKeyAlgorithm } from 'ssh2';
import { matchesList } from '../patterns.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';

/** Node takes minutes to test the large prime that a host may pick, and no time-out can fire meanwhile. */
const GROUP_EXCHANGE = 'diffie-hellman-group-exchange-sha256';
const SLOW_KEX = ['diffie-hellman-group-exchange-sha1', GROUP_EXCHANGE];

/** What ssh2 is to offer: of all that it has, what the config allows. */
export function algorithmsFor(config: HostConfig, hostKeys: readonly ServerHostKeyAlgorithm[]): Algorithms {
  const kex = listed(config, 'kexalgorithms');
  const last = SLOW_KEX.filter((name) => kex?.includes(name) ?? name === GROUP_EXCHANGE).reverse();
  const keyTypes = listed(config, 'hostkeyalgorithms');
  // OpenSSH's own list has dropped ssh-rsa, which is all that older hosts have.
  const isUsual =
    keyTypes && ['ssh-ed25519', 'ecdsa-sha2-nistp256', 'rsa-sha2-256'].every((name) => matchesList(keyTypes, name));
  const serverHostKey = hostKeys.filter((name) => !keyTypes || isUsual || matchesList(keyTypes, name));
  return {
    kex: only(kex, SLOW_KEX, last),
    cipher: only(listed(config, 'ciphers')),
    hmac: only(listed(config, 'macs')),
    // To ssh2, an empty list means its defaults.
    serverHostKey: serverHostKey.length > 0 ? serverHostKey : only([]),
  } as unknown as Algorithms;
}

/** `ssh -G` gives whole lists. Without it, one that only changes ssh's own is passed over. */
function listed(config: HostConfig, keyword: string): string[] | undefined {
  const list = config.value(keyword);
  return list === undefined || /^[-+^]|[*?]/.test(list) ? undefined : list.split(',');
}

/** ssh2 applies these edits in order, and keeps its own ranking. Unlike a name, a pattern may be one that it lacks. */
function only(names: readonly string[] | undefined, removed: readonly string[] = [], last: readonly string[] = []) {
  const anyOf = (list: readonly string[]) => `(${list.map((name) => name.replace(/\W/g, '\\$&')).join('|')})$`;
  const kept = names?.filter((name) => !removed.includes(name));
  return {
    remove: new RegExp(kept ? `^(?!${anyOf(kept)})` : `^${anyOf(removed)}`),
    append: [...(kept ?? []), ...last].map((name) => new RegExp(`^${anyOf([name])}`)),
  };
}
