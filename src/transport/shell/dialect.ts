import { algorithmOf } from '../../base/content.ts';
import type { EnmusterError } from '../../base/errors.ts';
import { draftOf } from '../patch.ts';
import { refusal, statOf, stepFailure } from '../posix-host.ts';
import type {
  Assembly,
  BlocksOf,
  Outcome,
  RemoteStat,
  Step,
  StepFailure,
  Transport,
  Upload,
  Uploaded,
} from '../transport.ts';

/** What is done by Perl where the host has it, and else by `sh` with the standard tools. */
export interface Dialect extends Required<Pick<Transport, 'stat' | 'list' | 'readLinks' | 'apply' | 'hash'>> {
  upload(files: readonly Upload[], signal?: AbortSignal): Promise<Outcome<Uploaded>[]>;
  blockSums(files: readonly BlocksOf[]): Promise<(Buffer | undefined)[]>;
  assemble(files: readonly Assembly[]): Promise<Outcome<Uploaded>[]>;
}

/** Both reply in fields that each end with a NUL. */
export function fieldsOf(reply: string): string[] {
  return reply.split('\0').slice(0, -1);
}

/** `MODE SIZE MTIME GROUP` with the mode in hex and the time maybe empty; `-` for absence; `!` and a message for a failure. */
export function parseStat(field: string | undefined): RemoteStat | undefined | { problem: string } {
  if (field === '-') return undefined;
  const [, mode, size, mtime, group] = /^([\da-f]+) (\d+) (-?\d+)? (\d+)$/.exec(field ?? '') ?? [];
  if (mode === undefined) return { problem: field?.replace(/^!/, '') || 'The host gave no answer.' };
  return statOf(Number.parseInt(mode, 16), Number(size), mtime === undefined ? undefined : Number(mtime), group);
}

export function statOrThrow(field: string | undefined, path: string): RemoteStat | undefined {
  const stat = parseStat(field);
  if (stat && 'problem' in stat) throw refusal('download', 'look at', path, stat.problem);
  return stat;
}

export function uploadOutcome(field: string | undefined, path: string, refused: Uploaded['refused']) {
  const stat = parseStat(field) ?? { problem: 'The file is not there afterwards.' };
  const outcome: Uploaded | EnmusterError =
    'problem' in stat ? refusal('upload', 'write', path, stat.problem) : { ...stat, refused };
  return outcome;
}

/** Both print an `m` for a mode that the host refused, and a `t` for a time. */
export function refusedIn(letters = ''): Uploaded['refused'] {
  return (['mode', 'mtime'] as const).filter((_, index) => letters.includes('mt'.charAt(index)));
}

/** The file, its base, its patch and its draft as the host takes them, the bits of its id, the id, and the mode. */
export function assemblyArguments({ path, base, patch, id, mode }: Assembly, at: (path: string) => string): string[] {
  const bits = algorithmOf(id).slice('sha'.length);
  return [...[path, base, patch, draftOf(patch)].map(at), bits, id, mode?.toString(8) ?? ''];
}

/** A time as `touch -t` takes it, in UTC. */
export function touchStamp(seconds: number): string {
  return new Date(seconds * 1000)
    .toISOString()
    .replace(/[-T:]/g, '')
    .replace(/(\d\d)\..*/, '.$1');
}

/** A step's name and arguments, with paths as the host takes them. */
export function argumentsOf(step: Step, at: (path: string) => string): string[] {
  switch (step.op) {
    case 'rename':
      return [step.op, at(step.from), at(step.to)];
    case 'replace':
      return [step.op, at(step.from), at(step.to), at(step.backup)];
    case 'copy':
      return [step.op, at(step.from), at(step.to), step.mayLink ? '1' : ''];
    case 'chgrp':
      return [step.op, at(step.path), step.group];
    case 'chmod':
      return [step.op, at(step.path), step.mode.toString(8)];
    case 'touch':
      return [step.op, at(step.path), String(step.mtime), touchStamp(step.mtime)];
    case 'write':
      return [step.op, at(step.path), step.hex];
    case 'symlink':
      return [step.op, at(step.path), step.target];
    default:
      return [step.op, at(step.path)];
  }
}

/** Each failure is a message, then the number of its step. */
export function failuresIn(reply: string, steps: readonly Step[]): StepFailure[] {
  const fields = fieldsOf(reply);
  return fields.flatMap((message, index) => {
    const step = index % 2 === 0 ? steps[Number(fields[index + 1])] : undefined;
    return step ? [stepFailure(step, message)] : [];
  });
}

export function inBatches<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, n) => items.slice(n * size, (n + 1) * size));
}
