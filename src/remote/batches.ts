import { randomBytes } from 'node:crypto';
import { contentOf } from '../base/content.ts';
import { EnmusterError, isTransient } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import type { Outcome, RemoteStat, Step, StepFailure, Transport } from '../transport/transport.ts';
import { type FileKind, tooLarge } from './envelope.ts';

/** Transport calls for when any failure is the caller's failure. */

export function valuesOf<T>(outcomes: readonly Outcome<T>[]): T[] {
  const error = outcomes.find((outcome) => outcome instanceof EnmusterError);
  if (error) throw error;
  return outcomes as T[];
}

/** What the host has at these paths. A path that is left out is proved absent. */
export async function statAll(
  transport: Transport,
  paths: readonly string[],
  withModes?: boolean,
): Promise<Map<string, RemoteStat>> {
  const found = new Map<string, RemoteStat>();
  for (const [index, stat] of (await transport.stat(paths, withModes)).entries()) {
    if (stat) found.set(paths[index] as string, stat);
  }
  return found;
}

export function requiredFailures(failures: readonly StepFailure[]): StepFailure[] {
  return failures.filter(({ step }) => !step.optional);
}

export async function applyAll(transport: Transport, phases: readonly (readonly Step[])[]): Promise<void> {
  if (phases.every((steps) => steps.length === 0)) return;
  const [failure] = requiredFailures(await transport.apply(phases));
  if (failure) throw failure.error;
}

/** Whether the host carried out the step. A broken connection throws, as it leaves that open. */
export async function succeeds(transport: Transport, step: Step): Promise<true | EnmusterError> {
  const [failure] = await transport.apply([[step]]);
  if (isTransient(failure?.error)) throw failure.error;
  return failure?.error ?? true;
}

export async function writeFiles(transport: Transport, files: readonly (readonly [string, Buffer])[]): Promise<void> {
  valuesOf(await transport.upload(files.map(([path, bytes]) => ({ path, content: contentOf(bytes) }))));
}

/** Reads state files whole. `undefined` is proven absence. */
export async function readFiles(
  transport: Transport,
  kind: FileKind,
  paths: string[],
): Promise<(Buffer | undefined)[]> {
  const files = new Array<Buffer | undefined>(paths.length);
  const downloads = paths.map((path, index) => ({
    path,
    async consume(chunks: AsyncIterable<Buffer>) {
      const parts: Buffer[] = [];
      let size = 0;
      for await (const chunk of chunks) {
        size += chunk.length;
        if (size > LIMITS.stateBytes) throw tooLarge(kind);
        parts.push(chunk);
      }
      files[index] = Buffer.concat(parts);
    },
  }));
  return valuesOf(await transport.download(downloads)).map((found, index) => (found ? files[index] : undefined));
}

/** Gives `look` the name of a folder that is in the root just for that time. */
export async function withMarker<T>(transport: Transport, look: (marker: string) => Promise<T>): Promise<T> {
  const path = `enmuster-check-${randomBytes(8).toString('hex')}`;
  await applyAll(transport, [[{ op: 'mkdir', path }]]);
  try {
    return await look(path);
  } finally {
    await applyAll(transport, [[{ op: 'rmdir', path }]]);
  }
}
