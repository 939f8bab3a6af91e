import { EnmusterError } from '../../base/errors.ts';
import { defineCommand } from '../command.ts';

export const key = defineCommand({
  name: 'key',
  summary: 'Print your public key for a receiver, or renew it',
  description: `A receiver knows you by a key pair, which is made on first use and kept in your config folder. This prints
    the public half, for saving as a \`.pem\` in a receiver's data folder. \`server install\` does that for you.

    \`ENMUSTER_KEY\` takes the place of the stored key. After \`--renew\`, run \`server install\` on each target: it puts the
    new key in, and takes the old one out.`,
  options: {
    renew: { type: 'boolean', describe: 'Replace the key pair with a new one' },
    private: { type: 'boolean', describe: 'Print the private key, as a value for ENMUSTER_KEY' },
  },
  writes: true,
  examples: [
    ['key > laptop.pem', 'Save the public key, for someone who can install it'],
    ['key --renew', 'Replace a key that may have leaked'],
  ],
  async run(call) {
    const keys = await import('../../transport/receiver/client-key.ts');
    const { context, options } = call;
    const dryRun = Boolean(options.dryRun);
    if (context.env.ENMUSTER_KEY?.trim() && (options.renew || options.private)) {
      throw new EnmusterError('usage', 'ENMUSTER_KEY is set, so the stored key is not in use.', {
        hint: 'Unset it to work on the stored key.',
      });
    }
    const old = await keys.findClientKey(context);
    const outcome = !old ? 'created' : options.renew ? 'renewed' : 'unchanged';
    const file = old ? old.file : keys.clientKeyFile(context);
    if (dryRun && outcome !== 'unchanged') {
      return call.report({ outcome, dryRun, file }, [`Would write a new key to ${file}.`]);
    }
    if (outcome === 'renewed' && !options.yes) {
      if (!(await context.prompter?.confirm('Replace your key? Each receiver will need the new one.'))) {
        throw new EnmusterError('confirmation', 'The key was not replaced.', { hint: 'Add --yes to replace it.' });
      }
    }
    const current = !old
      ? await keys.createClientKey(context)
      : options.renew
        ? await keys.renewClientKey(context, old)
        : old;
    if (outcome !== 'unchanged') call.note(`Wrote a new key to ${file}.`);
    const { publicPem: publicKey, fingerprint } = current;
    const privateKey = options.private
      ? String(current.privateKey.export({ type: 'pkcs8', format: 'pem' }))
      : undefined;
    call.report({ outcome, dryRun, file, fingerprint, publicKey, privateKey });
    // The key is the answer, so -q must not drop it.
    if (!options.json) call.relay(Buffer.from(privateKey ?? publicKey));
  },
});
