import type { Context } from '../../base/context.ts';
import type { Target } from '../../model/target.ts';
import { connect } from '../../transport/connect.ts';
import type { ReceiverTransport } from '../../transport/receiver/index.ts';
import { retry } from '../../transport/retrying.ts';
import type { Transport } from '../../transport/transport.ts';
import { requireSameFolder } from './same-folder.ts';

/** A firewall may drop the login's packets, and the receiver works without it. */
const PROOF_TIMEOUT_MS = 10_000;

/** Rejects if the receiver serves another folder than `connection`. With no `openLogin`, it may log in briefly. */
export async function proveReceiver(
  target: Target,
  context: Context,
  receiver: ReceiverTransport,
  mayWrite: boolean,
  openLogin: () => Promise<Transport> | undefined,
): Promise<void> {
  const network = { ...target.network, timeoutMs: Math.min(target.network.timeoutMs, PROOF_TIMEOUT_MS) };
  let brief: Promise<Transport> | undefined;
  const login = (): Promise<Transport> => {
    const existing = openLogin();
    if (existing) return existing;
    brief ??= connect({ ...target, network }, context);
    return brief;
  };
  const routes = { receiver, facts: receiver.facts, login };
  try {
    await retry(network.retries, context, () => requireSameFolder({ target, context }, routes, mayWrite));
  } finally {
    await brief?.then(
      (transport) => transport.close(),
      () => {},
    );
  }
}
