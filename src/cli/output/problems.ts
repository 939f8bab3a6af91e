import type { EnmusterError } from '../../base/errors.ts';
import { type Line, type Part, styled, textOf, wrap } from './line.ts';
import type { Printer } from './printer.ts';

const PATHS_SHOWN = 20;

/** Wraps prose under a label. It is masked first, since a break could split a secret. */
export function labelled(printer: Printer, label: Part, text: string, indent = textOf(label).length): Line[] {
  const width = Math.max(printer.width('stderr') - textOf(label).length, 30);
  const masked = printer.secrets.mask(text);
  const lines = masked.length <= width ? [masked] : wrap(printer.clean(text), width);
  return lines.map((line, index) => [index === 0 ? label : ' '.repeat(indent), line]);
}

export function describeError(printer: Printer, error: EnmusterError, verbosity: number): Line[] {
  const { target, path, paths = [], reply, hint } = error.details;
  const shown = verbosity > 0 ? paths : paths.slice(0, PATHS_SHOWN);
  const split = (text = '') =>
    printer.secrets
      .mask(text)
      .split(/\r?\n/)
      .filter((line) => line.trim() !== '');
  const [firstHint, ...moreHints] = split(hint);
  return [
    ...labelled(printer, styled('red', 'error: '), target ? `${target}: ${error.message}` : error.message),
    ...(path === undefined ? [] : [[styled('dim', ' path: '), path || '(the root)']]),
    ...shown.map((name) => `         ${name}`),
    ...(shown.length < paths.length ? [`         and ${paths.length - shown.length} more (-v lists them all)`] : []),
    ...split(reply).map((line, index) => [styled('dim', index === 0 ? 'reply: ' : '       '), line]),
    ...(firstHint ? labelled(printer, styled('cyan', ' hint: '), firstHint) : []),
    ...moreHints.flatMap((line) => labelled(printer, '       ', line)),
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
