import type { EnmusterError } from '../../base/errors.ts';
import { type Line, type Part, styled, textOf } from './line.ts';
import type { Printer } from './printer.ts';

const PATHS_SHOWN = 20;

/** Prose that hangs from a label. */
function labelled(printer: Printer, label: Part, text: string): Line[] {
  const indent = textOf(label).length;
  return printer.fold('stderr', text, indent).map((line, index) => [index === 0 ? label : ' '.repeat(indent), line]);
}

/** A warning or note is one line, so a line feed in it comes from a name and is shown as an escape. */
export function labelledMessage(printer: Printer, label: Part, message: string): Line[] {
  return labelled(printer, label, printer.clean(message));
}

export function describeError(printer: Printer, error: EnmusterError, verbosity: number): Line[] {
  const { target, path, paths = [], reply, hint } = error.details;
  const shown = verbosity > 0 ? paths : paths.slice(0, PATHS_SHOWN);
  const split = (text = '') =>
    printer.secrets
      .mask(text)
      .split(/\r?\n/)
      .filter((line) => line.trim() !== '');
  return [
    ...labelled(printer, styled('red', 'error: '), target ? `${target}: ${error.message}` : error.message),
    ...(path === undefined ? [] : [[styled('dim', ' path: '), path || '(the root)']]),
    ...shown.map((name) => `       - ${name}`),
    ...(shown.length < paths.length ? [`         and ${paths.length - shown.length} more (-v lists them all)`] : []),
    ...split(reply).map((line, index) => [styled('dim', index === 0 ? 'reply: ' : '       '), line]),
    ...labelled(printer, styled('cyan', ' hint: '), hint ?? ''),
    ...(verbosity > 1 ? stacksOf(error).flatMap((stack) => split(stack).map((line) => [styled('dim', line)])) : []),
  ];
}

function stacksOf(error: unknown, depth = 0): string[] {
  return error instanceof Error && depth < 5 ? [error.stack ?? error.message, ...stacksOf(error.cause, depth + 1)] : [];
}

/** An entry of `errors` in `--json`. */
export function errorRecord({ kind, exitCode, message, details }: EnmusterError): object {
  const { target, path, paths, reply, hint, reason, pin } = details;
  return { kind, exitCode, message, target, path, paths, reply, hint, reason, pin };
}
