import { randomBytes } from 'node:crypto';
import { StringDecoder } from 'node:string_decoder';
import { sleep } from '../../base/concurrency.ts';
import { EnmusterError, isTransient } from '../../base/errors.ts';
import type { RemoteCommand } from '../transport.ts';
import { unwrap } from './results.ts';
import type { Answer, ReceiverSession } from './session.ts';

/** Starts the command apart from any request, and follows its output until it ends. */
export async function run(session: ReceiverSession, remote: RemoteCommand): Promise<number> {
  const { folder, env, stdin, onOutput } = remote;
  const command = typeof remote.command === 'string' ? ['/bin/sh', '-c', remote.command] : remote.command;
  const title = typeof remote.command === 'string' ? remote.command : command.join(' ');
  const job = randomBytes(16).toString('hex');

  for (let offset = 0; offset < stdin.length; ) {
    const piece = stdin.subarray(offset, offset + (session.budget.bytes >> 1));
    const { results } = await patiently(session, () =>
      session.call('input', [{ job, offset }], { compressible: [piece] }),
    );
    if (results.length === 0) continue;
    unwrap(results[0], 'script', 'send the input of', title);
    offset += piece.length;
  }
  // The receiver starts a job of one name only once, so this too can be sent again.
  const started = await patiently(session, () => session.call('start', [{ job, command, folder, env }]));
  unwrap(started.results[0], 'script', 'start', title);

  const decoder = new StringDecoder();
  for (let offset = 0; ; ) {
    const { results, data } = await patiently(session, () =>
      session.call<{ status: number | null }>('poll', [{ job, offset }]),
    );
    offset += data.length;
    const { status } = unwrap(results[0], 'script', 'follow', title);
    const text = status === null ? decoder.write(data) : decoder.end(data);
    if (text) onOutput(text);
    if (status === null) continue;
    await session.call('forget', [{ job }]).catch(() => {});
    return status;
  }
}

/** A command must not run twice, so no caller can try again: a broken connection is mended here. */
async function patiently<T>(session: ReceiverSession, call: () => Promise<Answer<T>>): Promise<Answer<T>> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (!isTransient(error)) throw error;
      if (attempt >= session.target.network.retries) {
        const hint = 'The script may still be running on the host.';
        throw new EnmusterError('script', error.message, { ...error.details, hint });
      }
      await sleep(Math.min(500 * 2 ** attempt, 8000));
    }
  }
}
