import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { collect, contentOf } from '../../src/base/content.ts';
import { EnmusterError } from '../../src/base/errors.ts';
import { subjectOf } from '../../src/transport/phases.ts';
import { override } from './site.ts';

/**
 * Breaks a transport at its `at`th step, counting each read, each half of an upload and each rename.
 * `kill`: nothing more reaches the host. `refuse`: the host says no, once. `cut`: the step runs, but its reply is lost.
 * `replace` runs as two renames, as on FTP, unless `atomic`. `watch` is called after every step, and may
 * call `killNext` in place of giving `at`.
 */
export function faulty({ at, kind, atomic = false, watch = () => {} }) {
  const fault = { steps: 0, happened: false, at, wrapTransport, killNext };
  function killNext() {
    fault.at ??= fault.steps + 1;
  }
  let queue = Promise.resolve();
  const inTurn = (call) => {
    const result = queue.then(call);
    queue = result.catch(() => {});
    return result;
  };
  const killed = () => new EnmusterError('other', 'Killed.', { reason: 'identity' });

  async function step(action, path = '', errorKind = 'upload') {
    if (fault.happened && kind === 'kill') throw killed();
    const isNow = ++fault.steps === fault.at;
    fault.happened ||= isNow;
    if (isNow && kind === 'kill') throw killed();
    if (isNow && kind === 'refuse') return new EnmusterError(errorKind, `Refused ${path}.`, { path, reply: '550 No' });
    const result = await action();
    watch();
    if (isNow) throw new EnmusterError(errorKind, 'The connection broke.', { reason: 'transient' });
    return result;
  }

  function wrapTransport(inner) {
    const run = (one) => step(async () => (await inner.apply([[one]]))[0]?.error, subjectOf(one));
    async function perform(one) {
      if (one.op !== 'replace' || atomic) return run(one);
      const [old] = await inner.stat([one.to]);
      const refusal = old && (await run({ op: 'rename', from: one.to, to: one.backup }));
      if (refusal) return refusal;
      const error = await run({ op: 'rename', from: one.from, to: one.to });
      if (error && old) await run({ op: 'rename', from: one.backup, to: one.to });
      return error;
    }
    async function send(file) {
      const half = (await collect(file.content.open())).subarray(0, file.content.size >> 1);
      const put = (upload) => step(async () => (await inner.upload([upload]))[0], file.path);
      const begun = await put({ path: file.path, content: contentOf(half) });
      return begun instanceof Error ? begun : put({ ...file, offset: undefined });
    }
    const read =
      (name) =>
      (...args) =>
        inTurn(async () => {
          const result = await step(() => inner[name](...args), '', 'download');
          if (result instanceof Error) throw result;
          return result;
        });
    return override(inner, {
      stat: read('stat'),
      list: read('list'),
      download: read('download'),
      upload: (files) =>
        inTurn(async () => {
          const outcomes = [];
          for (const file of files) outcomes.push(await send(file));
          return outcomes;
        }),
      apply: (phases) =>
        inTurn(async () => {
          const failures = [];
          for (const steps of phases) {
            for (const one of steps) {
              const error = await perform(one);
              if (error) failures.push({ step: one, error });
            }
            if (failures.some((each) => !each.step.optional)) break;
          }
          return failures;
        }),
    });
  }
  return fault;
}

/** Hard links count once. */
export function bytesIn(root) {
  const stats = readdirSync(root, { recursive: true }).map((path) =>
    lstatSync(join(root, path), { throwIfNoEntry: false }),
  );
  const sizes = new Map(stats.filter((stat) => stat?.isFile()).map(({ ino, size }) => [ino, size]));
  return [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

/** Lets uploads fill `root` up to `bytes`. As on a real disk, the one that doesn't fit is cut short. */
export function withQuota(root, bytes) {
  async function send(inner, file) {
    const room = Math.max(
      0,
      bytes - bytesIn(root) + (lstatSync(join(root, file.path), { throwIfNoEntry: false })?.size ?? 0),
    );
    if (file.content.size <= room) return (await inner.upload([file]))[0];
    await inner.upload([
      { path: file.path, content: contentOf((await collect(file.content.open())).subarray(0, room)) },
    ]);
    return new EnmusterError('upload', `Could not write ${file.path}.`, { path: file.path, reason: 'full' });
  }
  const wrapTransport = (inner) =>
    override(inner, {
      async upload(files) {
        const outcomes = [];
        for (const file of files) outcomes.push(await send(inner, file));
        return outcomes;
      },
    });
  return { wrapTransport };
}
